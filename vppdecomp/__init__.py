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
    "VppdecompError": "errors",
    "Study": "results.study",
    "backtest": "studies.backtesting",
    "clear_bids": "studies.clearing",
    "evaluate": "studies.evaluating",
    "export_case": "exporting",
    "load_study": "results.study",
    "ScenarioSet": "scenarios.sets",
    "make_scenarios": "making",
    "bench": "studies.bench.benchmark",
    "write_report": "report.page",
    "slurm_script": "batch.writing",
    "sweep": "studies.sweeping",
    "check_case": "checking",
    "load_case": "case",
    "load_result": "results.result",
    "make_case": "case",
    "new_case": "bundled",
    "solve": "solving",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'vppdecomp' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
