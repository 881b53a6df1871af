# The recipe of the `default-v2` weights.
extends: synthetic_v2
data:
  sets: finetune
  real_share: 0.2
