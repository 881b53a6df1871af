# The paper's fine-tuning row: on the sets that were tuned on, as it reports, and on sets that were not.
# Train first:  timepoint fit --config paper_tuned
datasets: [finetune, validation, test]
models:
  tuned: runs/paper_tuned/latest/checkpoints/last.ckpt
methods:
  - timepoint:weights=paper
  - timepoint:weights=tuned
