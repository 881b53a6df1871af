# The control for mixing_channels.yaml: the same run with the stock network, which sees one channel at a time.
# It starts from the shipped weights, and so has the head start of their pretraining.
extends: mixing_channels
model:
  network: null
  init_from: default
  freeze_batch_norm: true
