#!/usr/bin/env bash
# Runs a command against a throw-away PostgreSQL and a one-node Slurm, both on 127.0.0.1.
#
#   sudo apt-get install postgresql slurm-wlm munge
#   scripts/loopback_cluster.sh COMMAND [ARGUMENTS]     `bash` gives a shell
#
# The command gets SLURM_CONF, MLFLOW_TRACKING_URI and OPTUNA_STORAGE. When it ends, the servers
# stop and their data is deleted. The system's own PostgreSQL, Slurm and munge are left alone.
set -euo pipefail

fail() { echo "loopback_cluster.sh: $*" >&2; exit 2; }

[[ $# -gt 0 ]] || fail "give a command to run, such as bash"
postgres_bin=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -1)
PATH=$PATH:/usr/sbin:$postgres_bin
for program in initdb munged slurmctld slurmd sbatch; do
    command -v $program >/dev/null || fail "$program is missing: install postgresql slurm-wlm munge"
done
# Slurm can only be told to listen on the address of the machine's own name.
node=$(hostname -s)
address=$(getent ahostsv4 "$(hostname)" | awk 'NR == 1 {print $1}')
[[ $address == 127.* ]] || fail "$(hostname) resolves to ${address:-nothing}, not to loopback"

read -r postgres_port controller_port node_port < <(python3 -c '
import socket
print(*[s.getsockname()[1] for s in [socket.create_server(("127.0.0.1", 0)) for _ in range(3)]])')
state=$(mktemp -d /tmp/gridmimic-cluster.XXXXXX)
chmod 755 "$state"
daemons=()

# PostgreSQL refuses to run as root.
as_owner() { if ((EUID == 0)); then (cd / && runuser -u postgres -- "$@"); else "$@"; fi; }

stop() {
    set +e
    if ((${#daemons[@]} == 3)); then
        timeout 10 scancel --user "$(id -un)"
        for _ in {1..40}; do [[ -z $(timeout 5 squeue --noheader) ]] && break; sleep 0.5; done
    fi
    ((${#daemons[@]})) && kill "${daemons[@]}" && wait "${daemons[@]}"
    [[ -f $state/postgres/data/postmaster.pid ]] &&
        as_owner pg_ctl stop --silent --pgdata "$state/postgres/data" --mode fast
    rm -rf "$state"
}
trap stop EXIT

wait_for() {
    for _ in {1..120}; do "${@:2}" &>/dev/null && return; sleep 0.5; done
    tail -n 20 "$state"/*.log >&2
    fail "$1 did not start"
}

start_postgres() {
    local folder=$state/postgres password
    password=$(od -An -N16 -tx1 /dev/urandom | tr -d ' ')
    mkdir -m 700 "$folder"
    echo "$password" >"$folder/password"
    ((EUID != 0)) || chown -R postgres "$folder"
    as_owner initdb --pgdata "$folder/data" --username gridmimic --pwfile "$folder/password" \
        --auth scram-sha-256 --encoding UTF8 --no-locale --no-sync >"$state/initdb.log"
    as_owner pg_ctl start --silent --pgdata "$folder/data" --log "$folder/log" \
        --options "-h 127.0.0.1 -p $postgres_port -k $folder"
    export PGPASSWORD=$password
    for database in mlflow optuna; do
        createdb --host 127.0.0.1 --port "$postgres_port" --username gridmimic $database
    done
    export MLFLOW_TRACKING_URI=postgresql://gridmimic@127.0.0.1:$postgres_port/mlflow
    export OPTUNA_STORAGE=postgresql://gridmimic@127.0.0.1:$postgres_port/optuna
}

# In sessions of their own, so that Ctrl-C reaches the command alone.
daemon() { setsid "$@" </dev/null &>"$state/$1.log" & daemons+=($!); }

node_is_idle() { [[ $(sinfo --noheader --format %T) == idle ]]; }

start_slurm() {
    (umask 077 && head -c 128 /dev/urandom >"$state/munge.key")
    daemon munged --foreground --key-file "$state/munge.key" --socket "$state/munge.socket" \
        --pid-file "$state/munge.pid" --seed-file "$state/munge.seed"
    wait_for munge munge --no-input --socket "$state/munge.socket"
    mkdir "$state/controller" "$state/node"
    export SLURM_CONF=$state/slurm.conf
    cat >"$SLURM_CONF" <<CONF
ClusterName=loopback
SlurmctldHost=$node($address)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$state/munge.socket
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/controller.pid
SlurmdPidFile=$state/node.pid
MinJobAge=86400
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=$node NodeAddr=$address CPUs=$(getconf _NPROCESSORS_ONLN) RealMemory=$(free -m | awk '/^Mem/ {print $2}')
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE
CONF
    daemon slurmctld -D
    daemon slurmd -D
    wait_for Slurm node_is_idle
    # submitit asks sacct how its jobs are. That needs slurmdbd and MySQL, so squeue answers here.
    mkdir "$state/bin"
    cat >"$state/bin/sacct" <<'SACCT'
#!/bin/sh
echo 'JobID|State|NodeList'
exec squeue --noheader --states all --array --format '%i|%T|%N'
SACCT
    chmod +x "$state/bin/sacct"
    PATH=$state/bin:$PATH
}

start_postgres
start_slurm
"$@"
