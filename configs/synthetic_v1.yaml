# The recipe of the `synthetic-v1` weights.
seed_everything: 0
model:
  network:
    class_path: timepoint.network.Network
    init_args:
      widths: [32, 64, 128, 128]
      descriptor_dim: 64
      descriptor_parts: 2
  descriptor_loss:
    class_path: timepoint.training.InfoNCE
    init_args:
      temperature: 0.3
      pooled_series: 16
  settings:
    ratio: 0.15
    nms: spread
    length: {target: 512, max_stretch: 2, max_shrink: 2}
  learning_rate: 5.0e-3
  warmup: 0.1
data:
  batch_size: 16
  pairs:
    length: 512
    synthetic:
      sines: 0.25
      blocks: 0.1
      sawtooth: 0.03
      blobs: 0.12
      walk: 0.2
      spikes: 0.1
      bursts: 0.1
      steps: 0.1
      most_generators: 3
    warp_both: true
    warp_variance: 1.0
    warp_smoothness: 0.5
    crop: 0.15
    drift: 0.35
    noise: 0.03
    heavy_noise: 0.1
    uneven_noise: 0.25
validation:
  sets: validation
  test_sets: test
trainer:
  accelerator: auto
  devices: 1
  max_steps: 8000
  val_check_interval: 2000
