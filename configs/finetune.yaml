# Tune the newest pretrained model, or else the shipped one, on the unlabelled training series of one set,
# and score it on its test series. Offline, and about a minute.
# For your own series, add --data.folder FOLDER.
seed_everything: 0
model:
  init_from: ["${runs}/pretrain/latest/model.safetensors", default]
  descriptor_loss:
    class_path: timepoint.training.InfoNCE
    init_args:
      temperature: 0.15
      pooled_series: 16
  learning_rate: 1.0e-3
  warmup: 0.1
data:
  sets: [ACSF1]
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
  in_domain: true
  sets: [ACSF1]
  test_sets: [ArrowHead, GunPoint, ItalyPowerDemand]
trainer:
  accelerator: cpu
  max_steps: 400
  val_check_interval: 100
