seed_everything: 0
model:
  network:
    class_path: timepoint.network.Network
    init_args:
      widths: [32, 64, 128, 128]
      descriptor_dim: 32
  descriptor_loss:
    class_path: timepoint.training.InfoNCE
    init_args:
      temperature: 0.1
  settings:
    ratio: 0.2
    nms: sliding
    length: {target: 512, max_stretch: 4, max_shrink: 2}
  learning_rate: 5.0e-3
  warmup: 0.1
data:
  batch_size: 32
  pairs:
    synthetic: {sines: 0.6}
    length: 512
    warp_both: true
validation:
  sets: bundled
  test_sets: bundled
trainer:
  accelerator: cpu
  max_steps: 1500
  val_check_interval: 250
