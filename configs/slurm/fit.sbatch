#!/bin/bash
#SBATCH --job-name=hetqtl-fit
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=2:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# One shard: fit.sbatch CONFIG OUT [SHARDS]. A job that is requeued or repeated resumes.
exec hetqtl fit --config "$1" --out "$2" --shard "auto${3:+/$3}"
