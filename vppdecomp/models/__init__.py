"""The models. A new one is a folder with a subclass of `base.Model`, and a line in this registry.

Its folder may also hold its part in reports and studies, each a module with one subclass:

    report       report.model_report.ModelReport               its pages' charts and words
    evaluation   studies.evaluate.subject.Subject              `evaluate`, if not through its programs
    stress_test  studies.evaluate.stress_test.target.Target    `evaluate` of a robust plan
    backtest     studies.backtest.Backtest                     `backtest`
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vppdecomp.models.base import Model

REGISTRY = {
    "vpp": "vppdecomp.models.vpp.model:VppModel",
    "balancing": "vppdecomp.models.balancing.model:BalancingModel",
    "throughput": "vppdecomp.models.throughput.model:ThroughputModel",
    "aggregated": "vppdecomp.models.aggregated.model:AggregatedModel",
    "multimarket": "vppdecomp.models.multimarket.model:MultimarketModel",
    "smps": "vppdecomp.models.external.smps:SmpsModel",
    "pyomo": "vppdecomp.models.external.module:ModuleModel",
    "pyomo-stages": "vppdecomp.models.external.stages:StagesModel",
}


def model_type(name: str) -> "type[Model[Any]]":
    module, _, attribute = REGISTRY[name].partition(":")
    return getattr(import_module(module), attribute)


def has_part(name: str | None, part: str) -> bool:
    return name in REGISTRY and find_spec(_module_of(name, part)) is not None


def model_part(name: str | None, part: str, base: type) -> Any:
    """The model's own subclass of `base` in the module `part` of its folder, or None if it has no such module."""
    if name is None or not has_part(name, part):
        return None
    module = import_module(_module_of(name, part))
    return next(
        found
        for found in vars(module).values()
        if isinstance(found, type)
        and issubclass(found, base)
        and found.__module__.startswith(module.__name__)
    )


def _module_of(name: str, part: str) -> str:
    return f"{REGISTRY[name].partition(':')[0].rpartition('.')[0]}.{part}"
