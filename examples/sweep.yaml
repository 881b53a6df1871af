# A W&B sweep over the quick recipe. From the repository's root, with the environment active:
#   wandb sweep examples/sweep.yaml   # prints the sweep's id
#   wandb agent ID                    # on each machine that should take runs
project: timepoint
program: timepoint
method: bayes
metric:
  name: val/accuracy
  goal: maximize
run_cap: 20
parameters:
  model.learning_rate:
    distribution: log_uniform_values
    min: 0.001
    max: 0.02
  model.descriptor_loss.init_args.temperature:
    values: [0.1, 0.15, 0.2, 0.3]
command: ["${env}", "${interpreter}", "-m", "${program}", fit, --config, pretrain, "${args}"]
