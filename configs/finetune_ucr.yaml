# Tuning without labels on the training series of the partition's finetune sets.
# It needs the archive: set UCR_ROOT, or let aeon download the sets.
extends: finetune
model:
  descriptor_weight: 1.0
  freeze_batch_norm: false
  learning_rate: 1.0e-3
data:
  sets: finetune
  labels: false
validation:
  sets: validation
  test_sets: test
  in_domain: false
trainer:
  max_steps: 500
  val_check_interval: 250
