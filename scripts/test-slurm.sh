#!/bin/bash
# Start a private one-node Slurm on loopback. Check that both levels give the maps of a local run
# through SLURM and SLURMGraph, and that a job that is cancelled, killed or timed out fails the run.
# Run as root on Debian, with slurm-wlm, slurmdbd, mariadb-server, munge and bids-bayes.
set -euo pipefail
scratch=$(mktemp -d)
chmod 755 "$scratch"
daemons=() controller=
finish() {
    [ -z "$controller" ] || timeout 10 scancel --partition test || true
    for pid in "${daemons[@]}"; do
        kill "$pid" 2>/dev/null || true
        wait "$pid" || true
    done
    rm -rf "$scratch"
}
trap finish EXIT

# The newest comes first, and so is ended first.
daemon() {
    "$@" &>"$scratch/$1.log" &
    daemons=($! "${daemons[@]}")
}

wait_for() {
    for _ in $(seq 120); do
        "$@" &>/dev/null && return
        sleep 1
    done
    echo "Gave up waiting for: $*" >&2
    tail "$scratch"/*.log >&2
    exit 1
}

prints() { [ "$("${@:2}")" = "$1" ]; }

# sbatch -M finds a cluster through the accounting database.
start_database() {
    local options=(--no-defaults --user=nobody --datadir="$scratch/database")
    mariadb-install-db "${options[@]}" --force &>"$scratch/database.log"
    daemon mariadbd "${options[@]}" --skip-grant-tables --bind-address=127.0.0.1 --port=16816 \
        --socket="$scratch/database/socket"
    wait_for test -S "$scratch/database/socket"
    (umask 077 && cat >"$scratch/slurmdbd.conf") <<CONF
AuthInfo=socket=$scratch/munge.socket
DbdHost=localhost
DbdAddr=127.0.0.1
DbdPort=16819
CommunicationParameters=NoInAddrAny
SlurmUser=root
PidFile=$scratch/slurmdbd.pid
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
StoragePort=16816
StorageUser=root
CONF
    daemon slurmdbd -D
    wait_for sacctmgr list clusters
}

start_slurm() {
    local node
    node=$(hostname -s)
    mkdir "$scratch/state" "$scratch/spool"
    (umask 077 && head -c 1024 /dev/urandom >"$scratch/munge.key")
    daemon munged --foreground --force --key-file "$scratch/munge.key" \
        --socket "$scratch/munge.socket" --pid-file "$scratch/munge.pid" \
        --seed-file "$scratch/munge.seed"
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
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost=127.0.0.1
AccountingStoragePort=16819
AccountingStoragePass=$scratch/munge.socket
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
    wait_for test -S "$scratch/munge.socket"
    start_database
    daemon slurmctld -D
    daemon slurmd -D
    wait_for prints idle sinfo --noheader --format %T
    wait_for sinfo --clusters test
    controller=up
}

# Arguments: the plugin, its sbatch_args, and a command that each job runs first.
write_plugin() {
    printf 'plugin: %s\nplugin_args:\n  sbatch_args: %s\n  template: "#!/bin/bash\\n%s"\n' \
        "$1" "$2" "${3:-}" >"$scratch/plugin.yml"
}

analyse() {
    local name=$1 level
    shift
    for level in participant group; do
        bids-bayes "$data" "$scratch/out $name" "$level" --participant-label 01 02 03 \
            --contrast faces=face-house --random-seed 7 "$@"
    done
}

first_job() { squeue --noheader --sort i --format %A "$@" | sed -n 1p | grep .; }

cancelled() {
    wait_for first_job
    scancel "$(first_job)"
}

killed() {
    wait_for first_job --states running
    wait_for test -e "$scratch/started"
    scancel --full --signal USR1 "$(first_job)"
}

timed_out() { :; }

# Ask for other results from the SLURM run's work folder, and stop the first job.
# Arguments: the function that stops it, and the cause that the error must give.
check_stopped() {
    local app code=0
    cp -r "$scratch/out SLURM" "$scratch/before"
    bids-bayes "$data" "$scratch/out SLURM" participant --participant-label 01 --smoothing 8 \
        --contrast faces=face-house --random-seed 7 --nprocs 1 -w "$scratch/work SLURM" \
        --use-plugin "$scratch/plugin.yml" 2>"$scratch/error" &
    app=$!
    "$1"
    wait "$app" || code=$?
    test "$code" = 1
    grep -E "The step sub-01\..*input did not finish: its job \S+ $2" "$scratch/error"
    diff -rq --exclude logs "$scratch/before" "$scratch/out SLURM"
    wait_for prints "" squeue --noheader
    rm -r "$scratch/before"
    echo "A job that was ${1/_/ } failed the run, and left the earlier results."
}

start_slurm
data=$(bids-bayes-demo "$scratch/my study" --data-only)
analyse local --nprocs 2
write_plugin SLURM --time=10
analyse SLURM --nprocs 1 --use-plugin "$scratch/plugin.yml" -w "$scratch/work SLURM"
write_plugin SLURMGraph "--time=10 -M test"
analyse SLURMGraph --nprocs 1 --use-plugin "$scratch/plugin.yml"
for plugin in SLURM SLURMGraph; do
    diff -rq --exclude logs "$scratch/out local" "$scratch/out $plugin"
    echo "$plugin gave the files of the local run."
done

for plugin in SLURM SLURMGraph; do
    write_plugin "$plugin" "--hold -M test"
    check_stopped cancelled "was cancelled"
done
write_plugin SLURM --time=10 "touch $scratch/started; sleep 600"
check_stopped killed failed
write_plugin SLURMGraph --time=1 "sleep 600"
check_stopped timed_out "reached its time limit"
