# The dense encoder on the same budget, for the ablation.
extends: paper
model:
  network:
    init_args:
      encoder: dense
