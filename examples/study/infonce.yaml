# The baseline of the study in docs/training.md: the quick recipe, cut to a quarter of its steps.
extends: pretrain
trainer:
  max_steps: 500
  val_check_interval: 500
