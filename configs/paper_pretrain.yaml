# The paper's pretraining, exactly: its network, data, loss and schedule. About 20 GPU hours by the paper.
# paper.yaml is the same on a schedule that two cores allow.
seed_everything: 0
model:
  network:
    class_path: timepoint.network.Network
    init_args:
      encoder: wtconv
      widths: [128, 128, 256, 256]
      descriptor_dim: 256
      levels: 3
  descriptor_loss:
    class_path: timepoint.training.MarginLoss
  settings:
    ratio: 0.2
    nms: sliding
  learning_rate: 1.0e-4
  bfloat16: false
data:
  batch_size: 512
  num_workers: 4
  pairs:
    length: 512
    warp_variance: 0.5
    warp_smoothness: 1.0
    noise: 0.1
validation:
  sets: bundled
  test_sets: bundled
trainer:
  accelerator: auto
  devices: 1
  max_steps: 100000
  val_check_interval: 2000
