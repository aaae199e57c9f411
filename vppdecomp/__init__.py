"""Scenario decomposition for virtual power plants and batteries, with a proven gap.

The names below are the public API; everything else may change. They load on first use, to keep start-up short.
"""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

_HOMES = {
    "Case": "models.case",
    "InputError": "errors",
    "Policy": "runs.policy",
    "Result": "runs.result",
    "ScenarioSet": "scenarios.sets",
    "Study": "runs.study",
    "VppdecompError": "errors",
    "backtest": "api.backtest",
    "bench": "api.bench",
    "check_case": "api.check_case",
    "clear_bids": "models.vpp.clearing",
    "evaluate": "api.evaluate",
    "export_case": "api.export_case",
    "load_case": "runs.loading",
    "load_result": "runs.result",
    "load_study": "runs.study",
    "make_case": "runs.loading",
    "make_scenarios": "api.make_scenarios",
    "new_case": "runs.bundled",
    "slurm_script": "api.slurm_script",
    "solve": "api.solve",
    "sweep": "api.sweep",
    "write_report": "report.page",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'vppdecomp' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
