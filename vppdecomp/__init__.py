"""Scenario decomposition for virtual power plants and batteries, with a proven gap.

The names below are the public API; everything else may change. They load on first use, to keep start-up short.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "Case": "case",
    "InputError": "errors",
    "Result": "results.result",
    "ScenarioSet": "scenarios.sets",
    "Study": "results.study",
    "VppdecompError": "errors",
    "backtest": "studies.backtesting",
    "bench": "studies.bench.benchmark",
    "check_case": "checking",
    "clear_bids": "studies.clearing",
    "evaluate": "studies.evaluating",
    "export_case": "exporting",
    "load_case": "loading",
    "load_result": "results.result",
    "load_study": "results.study",
    "make_case": "loading",
    "make_scenarios": "making",
    "new_case": "bundled",
    "slurm_script": "batch.writing",
    "solve": "solving",
    "sweep": "studies.sweeping",
    "write_report": "report.page",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'vppdecomp' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
