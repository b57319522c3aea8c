#!/bin/bash
# Submit a run as a job array, with a merge that follows it. Prints the last job's ID.
#   submit.sh CONFIG OUT ARRAY [sbatch options]
#   submit.sh human-cis.toml results 1-50 --partition=short
# To repeat some shards, give the ARRAY that the merge job's log asks for.
# To run the first of 50 shards alone, without a merge, give 1/50 as the ARRAY; and then 2-50.
set -euo pipefail
[ $# -ge 3 ] || { sed -n '2,6s/^# //p' "$0" >&2; exit 2; }
here=$(dirname "$0") config=$1 out=$2 array=${3%/*} shards=
[[ $3 != */* ]] || shards=${3#*/}
shift 3

mkdir -p "$out/logs"
fit=$(sbatch --parsable --array="$array" --output="$out/logs/fit-%a.log" "$@" \
    "$here/fit.sbatch" "$config" "$out" $shards)
[ -z "$shards" ] || { echo "${fit%%;*}"; exit; }
# afterany, so that the merge runs even if a shard died, and names the ones to repeat.
sbatch --parsable --dependency="afterany:${fit%%;*}" --output="$out/logs/merge.log" "$@" \
    "$here/merge.sbatch" "$out"
