# A Slurm of two nodes in the folder $site, for scripts/try-slurm, which gives it namespaces of its own.

export SLURM_CONF=$site/slurm.conf
export OMPI_MCA_oob_tcp_if_include=nodes OMPI_MCA_btl_tcp_if_include=nodes PRTE_MCA_prte_if_include=nodes
export OMPI_MCA_pml=ob1 OMPI_MCA_btl=tcp,self

# await DESCRIPTION COMMAND...
await() {
    local deadline=$((SECONDS + 240))
    until "${@:2}" >/dev/null 2>&1; do
        [ $SECONDS -lt $deadline ] || { echo "Gave up waiting for $1." >&2 && exit 1; }
        sleep 0.2
    done
}

nodes_are_idle() { [ "$(sinfo --noheader --partition=usual --format='%t %D')" = "idle 2" ]; }

start_slurm() {
    ip link set lo up
    ip address add 127.0.0.2/8 dev lo # Slurm's name look-ups fail while 127.0.0.1 is the only address
    # Open MPI 5's daemons refuse the loopback device, so they get a loopback address on a bridge to nowhere.
    ip link add nodes up type bridge
    ip address add 127.0.1.1/24 dev nodes
    hostname localhost
    chmod 755 "$site"
    mkdir "$site/state" "$site/work" "$site/tmp"
    printf '127.0.0.1 localhost\n127.0.0.11 node1\n127.0.0.12 node2\n' >"$site/hosts"
    mount --bind "$site/hosts" /etc/hosts
    (umask 077 && head -c 128 /dev/urandom >"$site/munge.key")
    echo CgroupPlugin=cgroup/v1 >"$site/cgroup.conf" # unused, but v2 would look for systemd
    cat >"$SLURM_CONF" <<CONFIGURATION
ClusterName=trial
SlurmctldHost=localhost(127.0.0.1)
AuthInfo=socket=$site/munge.socket,cred_expire=5
SlurmUser=root
StateSaveLocation=$site/state
SlurmdSpoolDir=$site/spool-%n
SlurmctldPidFile=$site/slurmctld.pid
SlurmdPidFile=$site/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
DefMemPerCPU=1024
SchedulerParameters=sched_interval=1,batch_sched_delay=0
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
KillWait=120
SlurmdParameters=config_overrides
ReturnToService=2
MinJobAge=3600
NodeName=node1 NodeAddr=127.0.0.11 Port=6821 CPUs=2 RealMemory=4096
NodeName=node2 NodeAddr=127.0.0.12 Port=6822 CPUs=2 RealMemory=4096
PartitionName=usual Nodes=ALL Default=YES PriorityTier=1 GraceTime=600
PartitionName=urgent Nodes=ALL PriorityTier=2
CONFIGURATION
    munged --foreground --key-file="$site/munge.key" --socket="$site/munge.socket" \
        --pid-file="$site/munged.pid" --seed-file="$site/munged.seed" >"$site/munged.log" 2>&1 &
    await munged test -S "$site/munge.socket"
    slurmctld -D >"$site/slurmctld.log" 2>&1 &
    for node in node1 node2; do
        unshare --uts sh -c "hostname $node && exec slurmd -D -N $node" >"$site/$node.log" 2>&1 &
    done
    await "the nodes" nodes_are_idle
    export TMPDIR=$site/tmp
}
