# The aligner's first stage: what weighs the features and sets the penalties. Synthetic pairs only.
# It starts from the newest pretrained model, or else the shipped one, whose network does not change.
trains: prices
seed_everything: 0
model:
  init_from: ["${runs}/pretrain/latest/model.safetensors", default]
  learning_rate: 4.0e-3
  warmup: 0.03
  weight_decay: 0.3
data:
  batch_size: 4
trainer:
  accelerator: cpu
  max_steps: 600
  val_check_interval: 300
