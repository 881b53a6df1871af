# Tune the newest pretrained model, or else the shipped one, on one set's training series and their labels.
# A fifth of those is set aside to choose the best step. Offline, and under a minute.
# For your own series, add --data.folder FOLDER. `timepoint.finetune` runs this recipe too.
seed_everything: 0
model:
  init_from: ["${runs}/pretrain/latest/model.safetensors", default]
  descriptor_loss:
    class_path: timepoint.training.InfoNCE
    init_args:
      temperature: 0.15
      pooled_series: 16
  descriptor_weight: 0.1
  freeze_batch_norm: true
  learning_rate: 1.5e-3
  warmup: 0.1
data:
  sets: [OSULeaf]
  labels: true
  batch_size: 16
  pairs:
    length: 512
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
  # These only show what tuning costs elsewhere. The tuned set's own test series are scored as well.
  sets: [ArrowHead, GunPoint, ItalyPowerDemand, PickupGestureWiimoteZ]
  test_sets: [OSULeaf, ArrowHead, GunPoint, ItalyPowerDemand]
  in_domain: true
trainer:
  accelerator: auto
  devices: 1
  max_steps: 200
  val_check_interval: 50
