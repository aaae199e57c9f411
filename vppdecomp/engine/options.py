"""How to solve."""

from dataclasses import dataclass
from numbers import Real

from vppdecomp.errors import Faults, InputError, suggest

METHODS = ("auto", "ph", "ef", "ef-split")
LAYOUTS = ("flat", "spokes")


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    gap: float = 1e-3
    time_limit: float | None = None
    solver: str = "highs"
    bundle: int | None = None
    """Scenarios in each subproblem of `ph`. By default it chooses, and enlarges them when the bound stalls."""
    max_iterations: int | None = None
    oracles: bool = True
    """Whether `ph` may use the model's price-response oracles."""
    layout: str = "flat"
    threads: int = 1
    """For each extensive form."""
    checkpoint_interval: float = 60.0

    def __post_init__(self) -> None:
        for name in ("gap", "time_limit", "bundle", "max_iterations", "threads", "checkpoint_interval"):
            if not isinstance(value := getattr(self, name), Real | None):
                raise InputError(f"{name.replace('_', ' ')}: give a number, not {value!r}")
        checks = {
            f"method: '{self.method}' is not valid. {suggest(self.method, METHODS)}": self.method in METHODS,
            f"layout: '{self.layout}' is not valid. {suggest(self.layout, LAYOUTS)}": self.layout in LAYOUTS,
            f"gap: give a fraction from 0 up to 1, such as 0.001 for 0.1 %, not {self.gap}": 0
            <= self.gap
            < 1,
            f"time limit: give seconds above 0, not {self.time_limit}": _positive(self.time_limit),
            f"bundle: give 1 or more scenarios, not {self.bundle}": _positive(self.bundle),
            f"max iterations: give 1 or more, not {self.max_iterations}": _positive(self.max_iterations),
            f"threads: give 1 or more, not {self.threads}": _positive(self.threads),
            f"checkpoint interval: give seconds, not {self.checkpoint_interval}": self.checkpoint_interval
            >= 0,
        }
        faults = Faults()
        for message, holds in checks.items():
            if not holds:
                faults.add(message)
        faults.raise_any()


def _positive(value: float | None) -> bool:
    return value is None or value > 0
