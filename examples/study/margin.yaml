# The variant: the same, with the paper's descriptor loss.
extends: infonce
model:
  descriptor_loss:
    class_path: timepoint.training.MarginLoss
