"""The text of batch scripts. The examples in slurm/ end with the same lines."""

import shlex
from collections.abc import Iterable

SOLVING = r"""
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
"""

ONE = """
solve "$SLURM_NTASKS" "$case" --out "$out" --resume "${options[@]}"
"""

ARRAY = """
task=$SLURM_ARRAY_TASK_ID
solve "$SLURM_NTASKS" "${cases[task]}" --out "${outs[task]}" --resume "${options[@]}"
"""

SCALING = r"""
# A resumed solve would have a misleading time, so a count that was cut short starts afresh.
table=$out/scaling.csv columns=ranks,seconds,iterations,status,objective,bound,gap
mkdir -p -- "$out" || exit 2
[ -e "$table" ] || echo "$columns" >"$table"
for count in "${counts[@]}"; do
    if [ "$count" -gt "$SLURM_NTASKS" ]; then
        echo "Leaving out $count ranks, as the job has $SLURM_NTASKS."
    elif ! grep -q "^$count," "$table"; then
        again=()
        [ ! -e "$out/ranks-$count.begun" ] || again=(--overwrite)
        [ -e "$out/ranks-$count" ] || touch "$out/ranks-$count.begun"
        solve "$count" "$case" --out "$out/ranks-$count" "${again[@]}" "${options[@]}"
        "$python" -c '
import json, sys
summary = json.load(open(sys.argv[1], encoding="utf-8"))
print(",".join("" if summary[key] is None else str(summary[key]) for key in sys.argv[2].split(",")))
' "$out/ranks-$count/summary.json" "$columns" >>"$table" || exit 1
        rm -f -- "$out/ranks-$count.begun"
    fi
done
cat -- "$table"
"""


def quote(text: object) -> str:
    """One word, on one line: sbatch looks for its directives line by line, even inside quotes."""
    text = str(text)
    if text.isprintable():
        return shlex.quote(text)
    return "$'" + "".join(f"\\x{byte:02x}" for byte in text.encode(errors="surrogateescape")) + "'"


def array(words: Iterable[object], long: bool = False) -> str:
    quoted = list(map(quote, words))
    return "(\n" + "".join(f"    {word}\n" for word in quoted) + ")" if long else f"({' '.join(quoted)})"
