# The quick recipe: synthetic series only, offline, a few minutes on two cores.
# synthetic.yaml and default.yaml extend it, so a change here changes the shipped recipes too.
# docs/models.md has the reason for each departure from the paper.
seed_everything: 0
model:
  network:
    class_path: timepoint.network.Network
    init_args:
      widths: [32, 64, 64, 128]
      descriptor_dim: 64
      descriptor_parts: 2
      difference: true
  descriptor_loss:
    class_path: timepoint.training.InfoNCE
    init_args:
      temperature: 0.15
      pooled_series: 16
  settings:
    ratio: 0.1
    nms: density
    profile: 1.0
    weighing: {shape: 3.0, floor: 0.2, detail: 4.0, sideways: 2.0, contrast: 1.4}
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
      integrate: 0.2
    warp_both: true
    warp_variance: 1.0
    warp_smoothness: 0.5
    crop: 0.15
    drift: 0.35
    heavy_drift: 0.35
    reshape: 0.3
    noise: 0.06
    quietest_noise: 0.0003
    heavy_noise: 0.1
    uneven_noise: 0.25
validation:
  sets: bundled
  test_sets: bundled
trainer:
  accelerator: auto
  devices: 1
  max_steps: 2000
  val_check_interval: 500
