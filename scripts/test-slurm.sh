#!/bin/bash
# Start a private one-node Slurm on loopback, and check that both levels give the maps of a local
# run through SLURM and SLURMGraph. Run as root on Debian, with slurm-wlm, munge and bids-bayes.
set -euo pipefail
scratch=$(mktemp -d)
chmod 755 "$scratch"
daemons=()
finish() {
    for pid in "${daemons[@]}"; do kill "$pid" 2>/dev/null || true; done
    wait
    rm -rf "$scratch"
}
trap finish EXIT

start_slurm() {
    local node
    node=$(hostname -s)
    mkdir "$scratch/state" "$scratch/spool"
    (umask 077 && head -c 1024 /dev/urandom >"$scratch/munge.key")
    munged --foreground --force --key-file "$scratch/munge.key" --socket "$scratch/munge.socket" \
        --pid-file "$scratch/munge.pid" --seed-file "$scratch/munge.seed" &>"$scratch/munge.log" &
    daemons+=($!)
    export SLURM_CONF="$scratch/slurm.conf"
    echo "CgroupPlugin=cgroup/v1" >"$scratch/cgroup.conf"
    cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=$node(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
SlurmUser=root
AuthInfo=socket=$scratch/munge.socket
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
NodeName=$node NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=test Nodes=$node Default=YES State=UP
CONF
    sleep 1
    for daemon in slurmctld slurmd; do
        "$daemon" -D &>"$scratch/$daemon.log" &
        daemons+=($!)
    done
    for _ in $(seq 30); do
        [ "$(sinfo --noheader --format %T 2>/dev/null)" = idle ] && return
        sleep 1
    done
    tail "$scratch"/*.log
    exit 1
}

analyse() {
    local name=$1 level
    shift
    for level in participant group; do
        bids-bayes "$data" "$scratch/out $name" "$level" --participant-label 01 02 03 \
            --contrast faces=face-house --random-seed 7 "$@"
    done
}

start_slurm
data=$(bids-bayes-demo "$scratch/my study" --data-only)
analyse local --nprocs 2
for plugin in SLURM SLURMGraph; do
    printf 'plugin: %s\nplugin_args:\n  sbatch_args: --time=10\n' "$plugin" >"$scratch/plugin.yml"
    analyse "$plugin" --nprocs 1 --use-plugin "$scratch/plugin.yml"
    diff -rq --exclude logs "$scratch/out local" "$scratch/out $plugin"
    echo "$plugin gave the files of the local run."
done
