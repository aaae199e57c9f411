"""Runs the stock PH hub with a Lagrangian and an xhat spoke, and writes down what the hub knows."""

import math
import time
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from mpisppy.extensions.extension import Extension
from mpisppy.spin_the_wheel import WheelSpinner
from mpisppy.utils import cfg_vanilla as vanilla
from mpisppy.utils.config import Config

from vppdecomp.arrays import Floats
from vppdecomp.cluster.launch import seconds_since_start
from vppdecomp.engine.search.incumbent import relative_gap
from vppdecomp.engine.search.state import Progress
from vppdecomp.formats.files import write_json
from vppdecomp.models.case import Case
from vppdecomp.runs.history import ProgressFile
from vppdecomp.sppy_model.scenarios import PyomoScenarios

_NEVER = 10**9


def spin(case: Case, gap: float, time_limit: float, rho_factor: float, solver: str) -> None:
    """Collective. Leaves progress.csv and summary.json in the working folder, beside mpi-sppy's own logs."""
    began = time.perf_counter()
    scenarios = PyomoScenarios(case.model.problem())
    config = _configure(gap, time_limit - seconds_since_start(), solver)
    common = (config, scenarios.create, lambda *_: None, scenarios.names)
    nodes = scenarios.node_names
    hub = vanilla.ph_hub(*common, ph_extensions=Companion, all_nodenames=nodes)
    # A rounded mean of integers is rarely a good plan, and shuffling mixes the nodes of a deeper tree.
    shuffles = scenarios.shares_integers and nodes is None
    xhat = vanilla.xhatshuffle_spoke if shuffles else vanilla.xhatxbar_spoke
    spokes = [vanilla.lagrangian_spoke(*common, all_nodenames=nodes), xhat(*common, all_nodenames=nodes)]
    sign = -1 if case.model.sense == "max" else 1
    hub["opt_kwargs"]["extension_kwargs"] = {"sign": sign, "began": began, "rho_factor": rho_factor}
    wheel = WheelSpinner(hub, spokes)
    wheel.spin()
    if wheel.global_rank == 0:
        companion = wheel.spcomm.opt.extobject
        last = companion.record("end")
        late = "time_limit" if last.seconds >= time_limit else "stalled"
        summary = {
            "format": 1,
            "status": "gap_reached" if last.gap <= max(gap, 1e-9) else late,
            **{key: getattr(last, key) for key in ("objective", "bound", "gap")},
            "iterations": last.iteration,
            "usage": {"mean_seconds": dict(companion.seconds)},
        }
        write_json(Path("summary.json"), summary)


def _configure(gap: float, seconds: float, solver: str) -> Any:
    config = Config()
    for group in ("popular", "two_sided", "ph", "lagrangian", "xhatxbar", "xhatshuffle"):
        getattr(config, f"{group}_args")()
    config.add_mipgap_specs()
    config.solver_name = "appsi_highs" if solver == "highs" else solver
    config.max_solver_threads = 1
    config.default_rho = 1.0
    # HiGHS takes no quadratic term in a MILP.
    config.linearize_proximal_terms = True
    config.iter0_mipgap = config.iterk_mipgap = gap / 4
    # mpi-sppy divides by the larger of objective and bound, and we divide by the objective.
    config.rel_gap = gap / (1 + gap)
    config.time_limit = max(math.ceil(seconds), 1)
    # Its other tests would stop it short of the gap while it still has time.
    config.max_iterations = config.max_stalled_iters = _NEVER
    config.intra_hub_conv_thresh = -1.0
    return config


class Companion(Extension):
    """Sets rho after the hub's first solves. Otherwise it only listens."""

    def __init__(self, opt: Any, sign: int, began: float, rho_factor: float) -> None:
        super().__init__(opt)
        self.seconds = dict.fromkeys(("build", "solve", "communicate"), 0.0)
        self._sign, self._since, self._rho_factor = sign, began, rho_factor
        self._history = ProgressFile(Path("progress.csv") if opt.cylinder_rank == 0 else None)
        self._phase = "build"

    def post_iter0(self) -> None:
        """Watson and Woodruff's cost over spread. mpi-sppy's own version lets rho differ within a node."""
        spreads = _spreads(self.opt)
        for model in self.opt.local_scenarios.values():
            for node, costs in zip(model._mpisppy_node_list, model._shared_costs, strict=False):
                for place, (cost, spread) in enumerate(zip(costs, spreads[node.name], strict=True)):
                    model._mpisppy_model.rho[node.name, place] = float(self._rho_factor * cost / (1 + spread))

    def pre_solve_loop(self) -> None:
        self._turn_to("solve")

    def enditer(self) -> None:
        self._turn_to("communicate")

    def sync_with_spokes(self) -> None:
        self._turn_to("solve")
        self.record("hub")

    def record(self, step: str) -> Progress:
        hub = self.opt.spcomm
        cost, bound = hub.BestInnerBound, hub.BestOuterBound
        figures = (self._sign * cost, self._sign * bound, relative_gap(cost, bound))
        progress = Progress(seconds_since_start(), self.opt._PHIter, step, *figures)
        self._history.add(progress)
        return progress

    def _turn_to(self, phase: str) -> None:
        now = time.perf_counter()
        self.seconds[self._phase] += now - self._since
        self._phase, self._since = phase, now


def _spreads(opt: Any) -> dict[str, Floats]:
    """Collective: how far the scenarios of each node disagree on each variable, and at least the median."""
    extremes: dict[str, Floats] = {}
    for model in opt.local_scenarios.values():
        for node in model._mpisppy_node_list:
            values = np.array([variable.value or 0.0 for variable in node.nonant_vardata_list])
            signed = np.stack([values, -values])
            extremes[node.name] = np.maximum(extremes.get(node.name, signed), signed)
    for name, signed in extremes.items():
        opt.comms[name].Allreduce(MPI.IN_PLACE, signed, op=MPI.MAX)
    spreads = {name: signed.sum(axis=0) for name, signed in extremes.items()}
    return {name: np.maximum(own, np.median(own)) if len(own) else own for name, own in spreads.items()}
