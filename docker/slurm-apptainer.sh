#!/bin/bash
#SBATCH --job-name=dorfringe
#SBATCH --gres=gpu:1
#SBATCH --cpus-per-task=8
#SBATCH --mem=8G
#SBATCH --requeue
# Once:  apptainer build dorfringe.sif docker-daemon://dorfringe:cuda
# Then:  sbatch slurm-apptainer.sh FOLDER_WITH_JOB_TOML RESULTS_FOLDER
# A job that is requeued goes on where it stopped.
set -euo pipefail
mkdir -p "$2"
exec apptainer run --nv --bind "$1:/data:ro" --bind "$2:/results" dorfringe.sif \
    run /data/job.toml -o /results --backend cuda
