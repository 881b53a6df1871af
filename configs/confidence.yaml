# The aligner's second stage, after aligner.yaml: its interval, its choice among places, and its confidence.
trains: confidence
seed_everything: 0
model:
  init_from: ["${runs}/aligner/latest/model.safetensors", default]
  learning_rate: 1.0e-2
  warmup: 0.03
  weight_decay: 0.0
data:
  batch_size: 24
  free_share: 0.4
  unrelated_share: 0.33
  control_share: 0.0
  recordings:
    shortest: 100
    longest: 5000
    smooth: 0.15
trainer:
  accelerator: cpu
  max_steps: 400
  val_check_interval: 200
