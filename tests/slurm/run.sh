#!/bin/bash
# Run configs/slurm under a private single-node Slurm, and compare with an ordinary run.
# Needs root, and Debian's slurm-wlm and munge.
set -euo pipefail
cd "$(dirname "$0")/../.."
for program in munged slurmctld slurmd sbatch; do
    command -v $program >/dev/null || { echo "Needs $program: apt-get install slurm-wlm munge" >&2; exit 2; }
done

work=$(mktemp -d) node=$(hostname -s)
chmod 755 "$work"
trap 'kill $(jobs -p) 2>/dev/null; wait; rm -rf "$work"' EXIT
trap 'tail -n 15 "$work"/*.log "$work"/array/logs/* >&2' ERR
export SLURM_CONF=$work/slurm.conf
cat > "$SLURM_CONF" <<CONF
ClusterName=hetqtl
SlurmctldHost=$node(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=$node NodeAddr=127.0.0.1 CPUs=2 RealMemory=4200
PartitionName=test Nodes=ALL Default=YES State=UP
CONF

await() {
    for _ in $(seq 300); do eval "$1" && return; sleep 1; done
    echo "Timed out waiting for: $1" >&2
    false
}

mkdir "$work/state" "$work/spool"
(umask 077; head -c 128 /dev/urandom > "$work/munge.key")
munged --foreground --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
    --pid-file="$work/munge.pid" --seed-file="$work/munge.seed" 2> "$work/munge.log" &
await '[ -S "$work/munge.socket" ]'
slurmctld -D 2> "$work/slurmctld.log" &
slurmd -D 2> "$work/slurmd.log" &
await '[ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ]'

submit() {
    configs/slurm/submit.sh configs/demo.toml "$work/array" "$1" >/dev/null
    await '[ -z "$(squeue --noheader)" ]'
}

# A zero-based array that loses a task: the merge must name it, and repeating it must finish the run.
submit 0-1,3
missing=$(sed -n 's/.*--array=//p' "$work/array/logs/merge.log")
[ "$missing" = 2 ]
submit "$missing"
mv "$work/array" "$work/repeated"

# The first shard alone, and then the rest.
submit 1/3
submit 2-3

hetqtl fit --config configs/demo.toml --out "$work/plain" 2>/dev/null
for table in genes coefficients interactions; do
    cmp "$work/repeated/$table.tsv" "$work/plain/$table.tsv"
    cmp "$work/array/$table.tsv" "$work/plain/$table.tsv"
done
echo "The array and its merge gave the same tables as one process."
