#!/usr/bin/env bash
# Runs tests/workflow.sh on a Slurm of one node.
#
#   tests/slurm.sh [BINARY]
#
# Needs root; Debian's slurmctld, slurmd, slurm-client, munge, iproute2 and seqkit; and snakemake with
# snakemake-executor-plugin-slurm. That Slurm runs in namespaces of its own, has no network
# but the loopback, and ends with this script.
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
binary=$(realpath "${1:-${CARGO_TARGET_DIR:-$checkout/target}/debug/folcafs}")
# shellcheck source=tests/support/isolate.sh
source "$checkout/tests/support/isolate.sh"
isolate "$binary"

ip link set lo up
# With no address but 127.0.0.1, getaddrinfo tells Slurm that the machine has no IPv4.
ip address add 127.0.1.1/8 dev lo
hostname node
printf '127.0.0.1 localhost node\n' >hosts
mount --bind hosts /etc/hosts
mount -t tmpfs -o mode=755 tmpfs /run

mkdir /run/munge state spool
mungekey --keyfile="$PWD/munge.key"
munged --force --key-file="$PWD/munge.key" --log-file="$PWD/munge.log" --seed-file="$PWD/munge.seed"

# Snakemake keeps SLURM_CONF from its jobs, so the file must be in its usual place.
mount -t tmpfs tmpfs /etc/slurm
cat >/etc/slurm/slurm.conf <<CONFIG
ClusterName=test
SlurmctldHost=node(127.0.0.1)
SlurmUser=root
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/spool
SlurmctldLogFile=$PWD/slurmctld.log
SlurmdLogFile=$PWD/slurmd.log
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
JobCompType=jobcomp/filetxt
JobCompLoc=$PWD/jobs
MinJobAge=86400
SlurmdParameters=config_overrides
NodeName=node NodeAddr=127.0.0.1 CPUs=4 RealMemory=4096
PartitionName=main Nodes=node Default=YES
CONFIG
slurmctld
slurmd
timeout 120 srun true || fail "Slurm runs no job: $(cat slurmctld.log slurmd.log)"

# With no database of accounts, only squeue tells how a job has ended.
"$checkout/tests/workflow.sh" "$binary" --executor slurm --jobs 4 --slurm-no-account \
    --slurm-status-command squeue --slurm-init-seconds-before-status-checks 2

# A pack job and a locate job for each of three batches, and for the one that grew.
count=$(grep -v ' Name=true ' jobs | grep -c ' JobState=COMPLETED ') || true
((count == 8)) || fail "Slurm completed $count jobs, and not 8: $(cat jobs)"
echo "slurm.sh: passed"
