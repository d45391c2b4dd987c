#!/bin/bash
# A run that requeues itself until it is finished. Its arguments are those of `pfbattery run`:
#   sbatch --ntasks=64 docker/run.sbatch case.toml -o results
#SBATCH --job-name=pfbattery
#SBATCH --time=04:00:00
# The warning has to leave time for one time step and a checkpoint.
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# pmi2 suits MPICH, as in the wheel and the container. Open MPI needs pmix.
export SLURM_MPI_TYPE="${SLURM_MPI_TYPE:-pmi2}" OMP_NUM_THREADS=1

# PFBATTERY may name the command by its full path, or name the container's .sif file.
srun "${PFBATTERY:-pfbattery}" run --resume "$@"
status=$?

if [ "$status" -eq 75 ]; then # stopped, with a checkpoint
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
