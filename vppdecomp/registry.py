"""Every extension point. An entry is `module:name`, imported when it is first used.

A model      a folder in `models/` with a `models.base.Model`, and a line in MODELS. With `models.staged.StagedModel`
             it can be solved by `sddp`.
An analysis  a module in the model's folder of `analyses/`, with one subclass; that package lists the four kinds.
An asset     a `models.vpp.kinds.base.Asset`, a line in ASSETS, and a list of that name in the plant's settings.
A method     a folder in `engine/` with a function from a search to its status, and a line in METHODS.
A solver     an `engine.solvers.base.Solver`, and a line in SOLVERS.
An oracle    an `engine.problem.responses.Block`, which its asset returns.
An option    a field of `engine.options.Options`. Commands and public functions take it from there.
A command    a module in `cli/commands/`, over a function in `api/`.
"""

from importlib import import_module
from typing import Any, NamedTuple

MODELS = {
    "vpp": "vppdecomp.models.vpp.model:VppModel",
    "balancing": "vppdecomp.models.balancing.model:BalancingModel",
    "throughput": "vppdecomp.models.throughput.model:ThroughputModel",
    "aggregated": "vppdecomp.models.aggregated.model:AggregatedModel",
    "multimarket": "vppdecomp.models.multimarket.model:MultimarketModel",
    "smps": "vppdecomp.models.external.smps:SmpsModel",
    "pyomo": "vppdecomp.models.external.module:ModuleModel",
    "pyomo-stages": "vppdecomp.models.external.stages:StagesModel",
}

ASSETS = {
    "thermal": "vppdecomp.models.vpp.kinds.unit:UnitAsset",
    "battery": "vppdecomp.models.vpp.kinds.battery:BatteryAsset",
}

METHODS = {
    "ph": "vppdecomp.engine.hedging:solve_by_hedging",
    "benders": "vppdecomp.engine.benders.solving:solve_by_benders",
    "sddp": "vppdecomp.engine.sddp.training:solve_by_cuts",
    "ef": "vppdecomp.engine.extensive.solving:solve_whole",
    "ef-split": "vppdecomp.engine.extensive.solving:solve_split",
}


class Driver(NamedTuple):
    entry: str
    package: str = ""
    command: str = ""
    """What it needs is a Python package, or else a command."""


SOLVERS = {
    "highs": Driver("vppdecomp.engine.solvers.highs:HighsSolver", package="highspy"),
    "gurobi": Driver("vppdecomp.engine.solvers.others.gurobi:GurobiSolver", package="gurobipy"),
    "cplex": Driver("vppdecomp.engine.solvers.others.cplex:CplexSolver", package="cplex"),
    "scip": Driver("vppdecomp.engine.solvers.others.scip:ScipSolver", package="pyscipopt"),
    "cbc": Driver("vppdecomp.engine.solvers.others.cbc:CbcSolver", command="cbc"),
    "glpk": Driver("vppdecomp.engine.solvers.others.glpk:GlpkSolver", command="glpsol"),
}


def load(entry: str) -> Any:
    module, _, name = entry.partition(":")
    return getattr(import_module(module), name)
