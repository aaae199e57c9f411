"""What a job asks of Slurm, as #SBATCH lines."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from vppdecomp.errors import Faults

_TIME = re.compile(r"(?:(\d+)-)?(\d+)(?::(\d+))?(?::(\d+))?", re.ASCII)
_DIRECTIVE = re.compile(r"--[a-z][a-z-]*(=[^\s'\"\\#]+)?")
_RIVALS = (("--mem", "--mem-per-cpu", "--mem-per-gpu"), ("--cpus-per-task", "--cpus-per-gpu"))
"""Of each group, sbatch refuses a script that has two."""
_USUAL_WARNING = 300
_LONGEST_WARNING = 65535


@dataclass(frozen=True)
class Request:
    name: str
    tasks: int
    threads: int
    time: str
    megabytes: int
    """For each task."""
    warning: int | None
    array_size: int
    directives: Sequence[str]
    """The user's own. They come last, so they win, and they replace their rivals."""

    @property
    def safe_name(self) -> str:
        """It becomes part of a directive and of file names."""
        return re.sub(r"[^A-Za-z0-9_.-]+", "_", self.name).strip("-.")[:60] or "vppdecomp"

    def lines(self) -> list[str]:
        is_array = self.array_size > 1
        options = [
            f"--job-name={self.safe_name}",
            *[f"--array=0-{self.array_size - 1}"] * is_array,
            f"--ntasks={self.tasks}",
            *[f"--cpus-per-task={self.threads}"] * (self.threads > 1),
            f"--mem-per-cpu={-(-self.megabytes // self.threads)}M",
            f"--time={self.time}",
            f"--signal=B:USR1@{self.warning or min(_USUAL_WARNING, (seconds_in(self.time) or 0) // 4)}",
            "--requeue",
            "--open-mode=append",
            f"--output=%x-{'%A_%a' if is_array else '%j'}.log",
        ]
        replaced = [name for group in _RIVALS if _among(group, self.directives) for name in group]
        kept = [option for option in options if not _among(replaced, [option])]
        return [f"#SBATCH {option}" for option in (*kept, *self.directives)]


def check_request(time: str, warning: int | None, directives: Sequence[str], faults: Faults) -> None:
    seconds = seconds_in(time)
    if seconds is None or seconds < 60:
        faults.add(
            f"time: give a minute or more as Slurm writes it, such as 90, 12:00:00 or 2-00, not {time!r}"
        )
    elif warning is not None and not 0 < warning < min(seconds, _LONGEST_WARNING):
        faults.add(f"warning: give seconds above 0 and below {min(seconds, _LONGEST_WARNING)}, not {warning}")
    for directive in directives:
        if not (_DIRECTIVE.fullmatch(directive) and directive.isprintable()):
            faults.add(
                f"{directive!r} cannot stand in a batch script. Write --name or --name=value with no spaces, "
                "quotes, \\ or #; give any other option to sbatch itself."
            )
    for group in _RIVALS:
        if len(given := _among(group, directives)) > 1:
            faults.add(f"Slurm takes only one of {' and '.join(given)}; leave the rest out")


def _among(names: Sequence[str], options: Sequence[str]) -> list[str]:
    return [name for name in names if any(option.partition("=")[0] == name for option in options)]


def seconds_in(time: str) -> int | None:
    """Slurm's forms: M, M:S, H:M:S, D-H, D-H:M and D-H:M:S."""
    if (match := _TIME.fullmatch(time)) is None:
        return None
    days, first, second, third = (int(part or 0) for part in match.groups())
    if match[1] is None and match[4] is None:
        return 60 * first + second
    return 86400 * days + 3600 * first + 60 * second + third
