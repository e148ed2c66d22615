#!/usr/bin/env bash
#SBATCH --job-name=fpdist
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --time=01:00:00
#SBATCH --requeue

# From the checkout, after run/setup on a login node:   sbatch run/slurm.sh
# Load the modules that .venv was built with here, for example:   module load python openmpi fftw
set -euo pipefail

# -resume starts afresh the first time, and goes on after a time limit or a requeue.
srun "${FPDIST_VENV:-.venv}/bin/python" -m fpdist solve \
  -options_file run/cases/cluster-crystal.opts -n 8192 -out results/crystal -resume
