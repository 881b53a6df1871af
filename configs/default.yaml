# The recipe of the shipped `default` weights: some pairs are made from the unlabelled training series of
# the partition's finetune sets. Set UCR_ROOT, or let aeon download the sets.
extends: synthetic
seed_everything: 1
data:
  sets: finetune
  real_share: 0.2
