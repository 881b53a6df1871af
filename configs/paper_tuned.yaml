# The paper's fine-tuning, without labels, of the shipped `paper` weights, on a schedule that two cores allow.
# paper_finetune.yaml has the full one. It needs the archive: set UCR_ROOT, or let aeon download the sets.
seed_everything: 0
model:
  init_from: paper
  descriptor_loss:
    class_path: timepoint.training.MarginLoss
  learning_rate: 1.0e-3
  warmup: 0.05
data:
  sets: finetune
  batch_size: 16
  pairs:
    noise: 0
validation:
  sets: [ArrowHead, GunPoint, ItalyPowerDemand, OSULeaf]
  test_sets: test
trainer:
  accelerator: auto
  devices: 1
  max_steps: 3000
  val_check_interval: 1000
