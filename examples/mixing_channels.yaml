# A network that mixes channels, trained from scratch on the labelled training series of JapaneseVowels,
# which aeon bundles. docs/extending.md compares it with the stock network.
#   timepoint fit --config examples/mixing_channels.yaml
model:
  network:
    class_path: examples.mixing_channels.MixingNetwork
    init_args: {channels: 12}
  descriptor_loss:
    class_path: timepoint.training.InfoNCE
  settings: {ratio: 0.25, nms: even, length: {target: 32, max_stretch: 8, max_shrink: 2}}
  descriptor_weight: 0.1
  learning_rate: 3.0e-3
  warmup: 0.1
data:
  sets: [JapaneseVowels]
  labels: true
  batch_size: 16
  pairs: {length: 32, anchors: 8, crop: 0.1}
validation:
  # A fifth of the training series chooses the step. The test series are only shown.
  sets: []
  test_sets: [JapaneseVowels]
trainer:
  accelerator: auto
  devices: 1
  max_steps: 400
  val_check_interval: 100
