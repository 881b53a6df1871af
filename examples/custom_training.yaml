# The classes of custom_training.py, named from the folder that the command runs in:
#   timepoint fit --config examples/custom_training.yaml
model:
  network:
    class_path: examples.custom_training.RecurrentNetwork
    init_args: {width: 32}
  descriptor_loss:
    class_path: examples.custom_training.TripletLoss
  detector_loss:
    class_path: torch.nn.BCEWithLogitsLoss
  detector_weight: 0.5
  optimizer:
    class_path: torch.optim.Adam
    init_args: {lr: 5.0e-3}
  lr_scheduler:
    class_path: torch.optim.lr_scheduler.StepLR
    init_args: {step_size: 80, gamma: 0.3}
data:
  source:
    class_path: examples.custom_training.Chirps
  batch_size: 8
validation:
  sets: [GunPoint]
trainer:
  accelerator: cpu
  max_steps: 120
  val_check_interval: 40
