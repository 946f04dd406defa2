#!/bin/bash
# An example to adapt to your cluster. It has not been run under Slurm.
# Activate the environment that has mreit, then:  sbatch docker/slurm.sbatch CASE.toml OUT [OPTION]...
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

# Rank 0 compiles the forms and the others load them, so every node must see this folder.
export XDG_CACHE_HOME=${XDG_CACHE_HOME:-$HOME/.cache}

# This must be the launcher of the MPI that DOLFINx was built with.
mpirun -n "$SLURM_NTASKS" mreit reconstruct "$case" -o "$out" "$@"
