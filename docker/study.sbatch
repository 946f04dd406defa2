#!/bin/bash
# A study as a job array. Activate the environment that has mreit, then:
#     sbatch docker/study.sbatch sub-*/case.toml -o study [OPTION]...
# Each job takes the next subject that is free, so there may be fewer jobs than subjects.
# After a time limit, submit the same again: finished subjects are kept.
#SBATCH --job-name=mreit-study
#SBATCH --array=1-4
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --mem-per-cpu=16G
#SBATCH --time=02:00:00
#SBATCH --output=mreit-%A-%a.log
set -eu

# pmi2 is for MPICH, which conda-forge's DOLFINx and the wheel bring. Open MPI needs pmix.
srun --mpi="${SLURM_MPI_TYPE:-pmi2}" --kill-on-bad-exit mreit study "$@"
