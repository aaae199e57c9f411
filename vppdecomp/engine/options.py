"""How to solve. Each option is declared here once; commands and public functions take theirs from this class."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

from vppdecomp.engine.tuning import Tuning, as_text, read_options
from vppdecomp.errors import Faults, InputError, suggest
from vppdecomp.registry import METHODS


def _option(
    default: Any, about: str, metavar: str = "", choices: tuple[str, ...] = (), each: str = ""
) -> Any:
    """`each` names a flag that is given once for each entry of a mapping."""
    metadata = {"help": about, "metavar": metavar or "|".join(choices), "choices": choices, "each": each}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Options:
    method: str = _option("auto", "Decomposition, or an extensive form.", choices=("auto", *METHODS))
    gap: float = _option(
        1e-3,
        "Stop at this relative gap, as in 0.01 or 1%. "
        "[default: 0.001; for balancing 0.01, or 0.05 on a whole tree; robust models are solved to optimality]",
        "GAP",
    )
    time_limit: float | None = _option(None, "For each solve, storing included.", "SECONDS")
    solver: str = _option(
        "highs", "highs, gurobi, cplex, scip, cbc, glpk, or another that Pyomo can drive.", "NAME"
    )
    bundle: int | None = _option(None, "ph: scenarios in each subproblem. [default: chosen as it goes]", "N")
    max_iterations: int | None = _option(None, "Decomposition: stop each solve after N iterations.", "N")
    oracles: bool = _option(True, "ph: whether assets' own price responses may stand in for the solver.")
    layout: str = _option("flat", "ph: spokes runs mpi-sppy's hub and spokes.", choices=("flat", "spokes"))
    threads: int = _option(1, "ef, ef-split: solver threads on each rank.", "N")
    checkpoint_interval: float = _option(60.0, "Time between checkpoints.", "SECONDS")
    solver_options: Mapping[str, Any] | None = _option(
        None, "An option for the solver, by its own name. Repeatable.", "KEY=VALUE", each="solver-option"
    )
    solver_log: bool = _option(False, "Print the solver's own log.")
    rho: str | float | None = _option(
        None, "ph: the first rho, as in 0.5, or a factor on the automatic one, as in 2x.", "VALUE|FACTORx"
    )
    hold_rho: bool = _option(False, "ph: keep rho at its first value.")
    keep: str = _option(
        "all",
        "brief stores only the decision and each scenario's outcome; all is still audited.",
        choices=("all", "brief"),
    )

    @property
    def tuning(self) -> Tuning:
        return Tuning(self.solver_options or {}, self.solver_log)

    @property
    def uses_oracles(self) -> bool:
        """Whether `ph` takes a problem's price responses, if it has them."""
        return self.oracles and self.bundle in (None, 1) and self.layout == "flat"

    def rho_from(self, automatic: Any) -> Any:
        """The first rho, as an array like the automatic one."""
        text = str("1x" if self.rho is None else self.rho).strip().lower()
        return automatic * float(text[:-1]) if text.endswith("x") else automatic * 0 + float(text)

    @classmethod
    def of(cls, given: Mapping[str, Any], default_gap: float) -> "Options":
        """From a caller's keywords. A gap of None is the model's own."""
        gap = given.get("gap")
        return cls(**{**given, "gap": default_gap if gap is None else read_gap(gap)})

    def __post_init__(self) -> None:
        for name in ("gap", "time_limit", "bundle", "max_iterations", "threads", "checkpoint_interval"):
            if not isinstance(value := getattr(self, name), Real | None):
                raise InputError(f"{name.replace('_', ' ')}: give a number, not {value!r}")
        faults = Faults()
        with faults.collect():
            object.__setattr__(self, "solver_options", read_options(self.solver_options))
        for option in fields(self):
            value, choices = getattr(self, option.name), option.metadata["choices"]
            if choices and value not in choices:
                faults.add(f"{option.name}: '{value}' is not valid. {suggest(str(value), choices)}")
        checks = [
            (
                self._is_rho_valid(),
                f"rho: give a value above 0 such as 0.5, or a factor such as 2x, not {self.rho!r}",
            ),
            (
                0 <= self.gap < 1,
                f"gap: give a fraction from 0 up to 1, such as 0.001 for 0.1 %, not {self.gap}",
            ),
            (_positive(self.time_limit), f"time limit: give seconds above 0, not {self.time_limit}"),
            (_positive(self.bundle), f"bundle: give 1 or more scenarios, not {self.bundle}"),
            (_positive(self.max_iterations), f"max iterations: give 1 or more, not {self.max_iterations}"),
            (_positive(self.threads), f"threads: give 1 or more, not {self.threads}"),
            (
                self.checkpoint_interval >= 0,
                f"checkpoint interval: give seconds, not {self.checkpoint_interval}",
            ),
        ]
        for holds, message in checks:
            if not holds:
                faults.add(message)
        faults.raise_any()

    def _is_rho_valid(self) -> bool:
        try:
            return 0 < self.rho_from(1.0) < math.inf
        except ValueError:
            return False


SOLVE_OPTIONS = tuple(option.name for option in fields(Options))
STUDY_OPTIONS = ("method", "gap", "time_limit", "max_iterations", "solver", "solver_options")
"""Those that a study passes to each of its solves."""


def read_gap(gap: Any) -> Any:
    """A gap may come as text, such as `0.01` or `1%`."""
    if not isinstance(gap, str):
        return gap
    try:
        return float(gap.strip().removesuffix("%")) / (100 if "%" in gap else 1)
    except ValueError:
        raise InputError(f"gap: give a number such as 0.01 or 1%, not {gap!r}") from None


def command_flags(settings: Mapping[str, object]) -> list[str]:
    """Keywords of `solve` as options of `vppdecomp solve`."""
    on_by_default = {option.name for option in fields(Options) if option.default is True}
    flags = []
    for name, value in settings.items():
        flag = name.replace("_", "-")
        if name in on_by_default:
            flags += [] if value else [f"--no-{flag}"]
        elif name == "solver_options":
            given = read_options(value) or {}
            flags += [f"--solver-option={key}={as_text(one)}" for key, one in given.items()]
        elif value is not None and value is not False:
            flags.append(f"--{flag}" if value is True else f"--{flag}={value}")
    return flags


def _positive(value: float | None) -> bool:
    return value is None or value > 0
