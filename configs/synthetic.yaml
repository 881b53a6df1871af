# The recipe of the shipped `synthetic` weights: four times the steps of the quick one.
# It validates on the archive: set UCR_ROOT, or let aeon download the sets.
extends: pretrain
validation:
  sets: validation
  test_sets: test
trainer:
  max_steps: 8000
  val_check_interval: 8000  # the last step is the model: an earlier one wins a validation only by luck
