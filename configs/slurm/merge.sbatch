#!/bin/bash
#SBATCH --job-name=hetqtl-merge
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=0:30:00
# Join the shards: merge.sbatch OUT.
exec hetqtl merge "$1"
