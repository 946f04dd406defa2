#!/bin/bash
# One case on all tasks of a job. Activate the environment that has mreit, then:
#     sbatch docker/slurm.sbatch CASE.toml OUT [OPTION]...
# Options before the script's name replace those below, as in:  sbatch --nodes=2 --ntasks=64 ...
# For one value to each tissue:  MREIT_COMMAND=regions sbatch docker/slurm.sbatch ...
#SBATCH --job-name=mreit
#SBATCH --nodes=1
#SBATCH --ntasks=4
#SBATCH --mem-per-cpu=4G
#SBATCH --time=00:30:00
#SBATCH --output=mreit-%j.log
set -eu
case=${1:?Give the case file}
out=${2:?Give the folder for the results}
shift 2

# pmi2 is for MPICH, which conda-forge's DOLFINx and the wheel bring. Open MPI needs pmix.
srun --mpi="${SLURM_MPI_TYPE:-pmi2}" --kill-on-bad-exit mreit "${MREIT_COMMAND:-reconstruct}" "$case" -o "$out" "$@"
