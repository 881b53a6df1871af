# The recipe of the shipped `paper` weights: the paper's network, data and loss, on a short schedule.
seed_everything: 0
model:
  network:
    class_path: timepoint.network.Network
    init_args:
      encoder: wtconv
      widths: [128, 128, 256, 256]
      descriptor_dim: 256
  descriptor_loss:
    class_path: timepoint.training.MarginLoss
  settings:
    ratio: 0.2
    nms: sliding
    length: {target: 512, max_stretch: 4, max_shrink: 2}
  learning_rate: 2.0e-3
  warmup: 0.05
data:
  batch_size: 16
validation:
  sets: bundled
  test_sets: bundled
trainer:
  accelerator: auto
  devices: 1
  max_steps: 3000
  val_check_interval: 1000
