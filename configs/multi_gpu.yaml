# Put this after another config to train on every GPU of a machine. No GPU has run it.
#   timepoint fit --config paper_pretrain --config multi_gpu --data.batch_size 128
# data.batch_size counts the pairs on each device. For several machines, see examples/train.sbatch.
trainer:
  accelerator: gpu
  devices: auto
  strategy: ddp
  sync_batchnorm: true
