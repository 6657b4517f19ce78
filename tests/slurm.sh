#!/usr/bin/env bash
# A private single-node Slurm on loopback: slurm.sh start|stop <state-dir>. Run it as root.
set -euo pipefail
state=$(realpath "$2")
export SLURM_CONF=$state/slurm.conf

if [ "$1" = stop ]; then
  for daemon in slurmd slurmctld munged; do
    if [ -s "$state/$daemon.pid" ]; then kill "$(cat "$state/$daemon.pid")" || true; fi
  done
  exit
fi

mkdir -p "$state"/{controller,node}
(umask 077 && head -c 128 /dev/urandom >"$state/munge.key")
munged --force --key-file="$state/munge.key" --socket="$state/munge.socket" \
  --pid-file="$state/munged.pid" --log-file="$state/munged.log" --seed-file="$state/munged.seed"
cat >"$SLURM_CONF" <<END
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
SlurmctldLogFile=$state/slurmctld.log
SlurmdLogFile=$state/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=all Nodes=localhost Default=YES State=UP
END
# The daemons bind to the address of the host name, so they get a name that is loopback.
unshare --uts sh -ec "hostname localhost; slurmctld; slurmd -N localhost"
for _ in $(seq 60); do
  if [ "$(sinfo --noheader --format=%t)" = idle ]; then exit; fi
  sleep 0.5
done
echo "ERROR: the node did not come up: see $state/slurmd.log" >&2
exit 1
