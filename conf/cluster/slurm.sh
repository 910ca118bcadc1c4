#!/usr/bin/env bash
# Two nodes of four GPUs: sbatch conf/cluster/slurm.sh [overrides]
# The command has run only on CPU nodes under torchrun, and never under SLURM itself.
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gres=gpu:4
#SBATCH --cpus-per-task=4
#SBATCH --time=01:00:00
# Shortly before that time the run saves a checkpoint and requeues the job, which then goes on.
#SBATCH --signal=SIGUSR1@90

srun python -m lightning_pefno fit --config conf/pefno.yaml --config conf/cluster/multi_gpu.yaml \
    --trainer.num_nodes "$SLURM_NNODES" --trainer.devices "$SLURM_NTASKS_PER_NODE" "$@"
