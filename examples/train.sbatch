#!/bin/bash
# The paper's pretraining on 2 nodes of 4 GPUs. It has never been run: adjust it to your cluster.
# Submit it from a folder that all nodes share, with the environment active.
#SBATCH --job-name=timepoint
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=6
#SBATCH --time=04:00:00
#SBATCH --signal=TERM@120
#SBATCH --requeue

# The name ties the run to this job, so a requeued job finds its own checkpoint and no other.
name="paper_pretrain-$SLURM_JOB_ID"
resume=()
if [ -e "runs/$name/latest" ]; then
  resume=(--ckpt_path last)
fi

# 8 devices of 64 pairs make the paper's batch of 512.
srun timepoint fit --config paper_pretrain --config multi_gpu --name "$name" \
  --trainer.num_nodes "$SLURM_NNODES" --trainer.devices 4 --data.batch_size 64 "${resume[@]}"
status=$?

# 143: the run got SIGTERM before the time limit, and saved.
if [ "$status" -eq 143 ]; then
  scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
