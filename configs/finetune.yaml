# Tune the newest pretrained model, or else the shipped one, on unlabelled real series.
# Offline, and under a minute on two cores. For your own series, add --data.folder FOLDER.
seed_everything: 0
model:
  init_from: ["${runs}/pretrain/latest/model.safetensors", default]
  descriptor_loss:
    class_path: timepoint.training.InfoNCE
    init_args:
      temperature: 0.3
      pooled_series: 16
  learning_rate: 5.0e-4
  warmup: 0.1
data:
  sets: [ACSF1, OSULeaf, PickupGestureWiimoteZ]
  batch_size: 16
  pairs:
    length: 512
    warp_variance: 1.0
    warp_smoothness: 0.5
    crop: 0.15
    drift: 0.35
    noise: 0.03
    heavy_noise: 0.1
    uneven_noise: 0.25
validation:
  sets: [ArrowHead, GunPoint, ItalyPowerDemand]
  test_sets: [ArrowHead, GunPoint, ItalyPowerDemand]
trainer:
  accelerator: cpu
  max_steps: 300
  val_check_interval: 100
