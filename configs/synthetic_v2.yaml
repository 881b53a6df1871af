# The recipe of the `synthetic-v2` weights.
extends: synthetic
model:
  network:
    init_args:
      widths: [32, 64, 128, 128]
trainer:
  val_check_interval: 2000
