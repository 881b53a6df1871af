# The recipe of the `default-v1` weights.
extends: synthetic_v1
data:
  sets: finetune
  real_share: 0.2
