# finetune.yaml on the training series of the partition's finetune sets, validated on its validation sets.
# It needs the archive: set UCR_ROOT, or let aeon download the sets.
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
  sets: finetune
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
  sets: validation
  test_sets: test
trainer:
  accelerator: cpu
  max_steps: 500
  val_check_interval: 250
