#!/bin/bash
# A sweep as a job array, whose tasks requeue themselves. Its arguments are those of `pfbattery sweep`:
#   sbatch --array=1-20 docker/sweep.sbatch case.toml --vary "particle.radius=10 nm,20 nm" -o study
# For cases on several ranks, add --ntasks=8 for sbatch and --ranks-per-case 8 for the sweep.
#SBATCH --job-name=pfbattery-sweep
#SBATCH --array=1-4
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# pmi2 suits MPICH, as in the wheel and the container. Open MPI needs pmix.
export SLURM_MPI_TYPE="${SLURM_MPI_TYPE:-pmi2}" OMP_NUM_THREADS=1

if [ $((SLURM_ARRAY_TASK_MAX - SLURM_ARRAY_TASK_MIN + 1)) -ne "$SLURM_ARRAY_TASK_COUNT" ]; then
    echo "error: give --array a range with no gaps, as in 1-20. Finished cases are not run again." >&2
    exit 2
fi
options=(--resume --part "$((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN + 1))/$SLURM_ARRAY_TASK_COUNT")
if [ "${SLURM_NTASKS:-1}" -eq 1 ]; then
    options+=(--jobs "${SLURM_CPUS_PER_TASK:-1}")
fi

# PFBATTERY may name the command by its full path, or name the container's .sif file.
srun --ntasks="${SLURM_NTASKS:-1}" --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" \
    "${PFBATTERY:-pfbattery}" sweep "${options[@]}" "$@"
status=$?

if [ "$status" -eq 75 ]; then # stopped, with checkpoints
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
fi
exit "$status"
