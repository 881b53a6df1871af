# Adapt the aligner and its intervals to your own marked pairs: add --data.folder FOLDER.
# `timepoint.finetune(pairs=...)` runs this recipe too.
trains: marked_pairs
seed_everything: 0
model:
  init_from: default
  learning_rate: 0.1
  warmup: 0.0
  weight_decay: 0.2
data:
  batch_size: 2
trainer:
  accelerator: cpu
  max_steps: 24
  val_check_interval: 24
