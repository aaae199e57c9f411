#!/usr/bin/env bash
# One large solve:
#     sbatch --ntasks=256 --mem-per-cpu=1G slurm/solve.sbatch CASE OUT [options of solve]
# Options to sbatch override the lines below. `vppdecomp slurm` writes a script that needs no arguments.
# No line asks for memory, since sbatch would then refuse --mem.
#SBATCH --job-name=vppdecomp-solve
#SBATCH --ntasks=64
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%j.log

# Load your MPI module and activate your Python environment here, or before you call sbatch.

case=${1:?give a case}
out=${2:?give an output folder}
options=("${@:3}")
python=python3
vppdecomp=("$python" -m vppdecomp)
launcher=()  # empty for the MPI library's own mpiexec; or (srun --mpi=pmix)
requeues=10

# A job that was submitted from the shell of an srun has inherited that step's ranks, cores and memory.
unset "${!SLURM_STEP@}" "${!SLURM_PTY_@}" "${!PMIX_SERVER_@}" PMIX_{NAMESPACE,RANK} PMI_{FD,JOBID,RANK,SIZE}
[ -z "${SLURM_CPU_BIND_LIST:-}" ] || unset "${!SLURM_CPU_BIND@}"
memory_limits=("${!SLURM_MEM_PER_@}")
[ ${#memory_limits[@]} -lt 2 ] || unset "${memory_limits[@]}"

# Slurm's early warning makes the solve store its work and end; the job then queues again and goes on.
warned='' cancelled='' child=''
pass_on() {
    disturbed=yes
    [ -z "$child" ] || kill -USR1 "$child" 2>/dev/null
}
trap 'warned=yes; pass_on' USR1
trap 'cancelled=yes; pass_on' TERM

# solve RANKS ARGUMENT...
solve() {
    local count=$1 code=4
    shift
    if [ -z "$warned$cancelled" ]; then
        if [ ${#launcher[@]} -gt 0 ]; then
            "${launcher[@]}" -n "$count" "${vppdecomp[@]}" solve "$@" &
        else
            "${vppdecomp[@]}" solve --ranks "$count" "$@" &
        fi
        child=$! disturbed=yes
        # A trapped signal ends `wait` early.
        while [ -n "$disturbed" ]; do
            disturbed=''
            wait "$child"
            code=$?
        done
        child=''
    fi
    [ "$code" -eq 0 ] || give_up "$code"
}

give_up() {
    local job=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}
    local cause=''
    # 4 is an interrupted solve; above 128, the signal came before it could listen.
    if [ -n "$warned" ] && { [ "$1" -eq 4 ] || [ "$1" -gt 128 ]; }; then
        cause='is near its time limit'
    # When a grace time begins, Slurm signals the ranks or their launcher, and not this script.
    elif [ "$1" -ne 2 ] && [ "$1" -ne 3 ] && [[ $(scontrol show job "$job" 2>&1) =~ PreemptTime=[^N] ]]; then
        cause='was preempted'
    fi
    if [ -n "$cause" ] && [ -z "$cancelled" ]; then
        if [ "${SLURM_RESTART_COUNT:-0}" -lt "$requeues" ]; then
            echo "Job $job $cause, and queues again."
            scontrol requeue "$job" && exit "$1"
        fi
        echo "Job $job $cause, and cannot queue again. Submit it again to go on."
    fi
    exit "$1"
}

solve "$SLURM_NTASKS" "$case" --out "$out" --resume "${options[@]}"
