"""mpi-sppy's hub and spokes, with a `Share` plugged into each. All use of its private names is here.

mpi-sppy runs the loops, averages over nodes, updates the multipliers and passes figures between cylinders. Its Pyomo
model of a scenario holds only the shared variables; the rest of the scenario stays in our arrays.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.core as pyo
from mpisppy.cylinders.hub import PHHub
from mpisppy.cylinders.lagrangian_bounder import LagrangianOuterBound
from mpisppy.cylinders.xhatxbar_bounder import XhatXbarInnerBound
from mpisppy.extensions.extension import Extension
from mpisppy.extensions.xhatxbar import XhatXbar
from mpisppy.opt.ph import PH
from mpisppy.phbase import PHBase
from mpisppy.scenario_tree import ScenarioNode
from mpisppy.spin_the_wheel import WheelSpinner
from mpisppy.spopt import SPOpt
from mpisppy.utils.xhat_eval import Xhat_Eval

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.hedging.spokes.nodes import NamedTree
from vppdecomp.engine.hedging.spokes.share import Share

_OPTIONS = {
    "solver_name": "vppdecomp",
    "defaultPHrho": 1.0,
    # Its own tests would stop once the scenarios agree, which says nothing about the gap.
    "PHIterLimit": 10**9,
    "convthresh": -1.0,
    "verbose": False,
    "display_progress": False,
    "xhat_xbar_options": {"xhat_solver_options": None},
}


def spin(share: Share, comm: Any) -> None:
    """Collective over `comm`: one run of the wheel, until the hub says stop."""
    scenarios = _Scenarios(share)
    node_names = scenarios.tree.node_names
    arguments = {
        "options": _OPTIONS | {"scenarios": scenarios},
        "all_scenario_names": scenarios.names,
        "scenario_creator": scenarios.create,
        # It looks each name up among all the others, which in a list takes quadratic time.
        "all_nodenames": node_names and dict.fromkeys(node_names),
    }
    wheel = WheelSpinner(
        {"hub_class": _Hub, "opt_class": _Hedging, "opt_kwargs": arguments | {"extensions": _Rho}},
        [
            {"spoke_class": _BoundSpoke, "opt_class": _Pricing, "opt_kwargs": arguments},
            {"spoke_class": _PlanSpoke, "opt_class": _Completing, "opt_kwargs": arguments},
        ],
    )
    wheel.spin(comm)
    # MPI has only so many communicators, and mpi-sppy frees none.
    for made in (*wheel.spcomm.opt.groups.values(), wheel.spcomm.strata_comm, wheel.spcomm.cylinder_comm):
        made.Free()


class _Scenarios:
    """The bundles as mpi-sppy's scenarios. It needs paths of one length, so a bundle's own nodes hold zeros."""

    def __init__(self, share: Share) -> None:
        self.share, problem, bundles = share, share.problem, share.layout.bundles
        stages = [0, *(stage for stage in range(1, bundles.depths.max()) if problem.widths[stage])]
        starts = np.cumsum([0, *problem.widths])
        self._places = [np.arange(starts[stage], starts[stage + 1]) for stage in stages]
        if problem.risk is not None:
            self._places[0] = np.append(self._places[0], starts[-1])
        self.places: Ints = np.concatenate(self._places)
        """The columns of the layout's arrays, in the order of mpi-sppy's variables."""
        self.tree = NamedTree(problem.tree.nodes[stages][:, bundles.starts[:-1]], bundles.probabilities)
        self.names = [f"scenario{bundle}" for bundle in range(len(bundles))]

    def create(self, name: str) -> Any:
        bundle, layout = int(name.removeprefix("scenario")), self.share.layout
        model = pyo.ConcreteModel(name)
        model.row = int(np.searchsorted(layout.owned, bundle))
        model.x = pyo.Var(self.places.tolist(), initialize=0.0)
        model.objective = pyo.Objective(expr=0.0)  # it reads only the sense; we always minimise
        model._mpisppy_probability = float(layout.probabilities[model.row])
        model._mpisppy_node_list = [
            ScenarioNode(
                name,
                probability,
                stage + 1,
                0.0,
                [model.x[j] for j in at.tolist()],
                model,
                parent_name=parent,
            )
            for stage, ((name, parent, probability), at) in enumerate(
                zip(self.tree.path(bundle), self._places, strict=True)
            )
        ]
        return model


class _Plugged(SPOpt):
    """What the three cylinders have in common."""

    @cached_property
    def share(self) -> Any:
        return self.options["scenarios"].share

    def _calculate_scenario_ranks(self) -> None:
        """Dealt in turn, as everywhere else. mpi-sppy's own rounding can lose the last scenario."""
        self.local_scenario_names = [self.all_scenario_names[bundle] for bundle in self.share.layout.owned]
        self.scenario_names_to_rank = None

    def _create_communicators(self) -> None:
        """Nodes on the same ranks share one. mpi-sppy makes one for each node, and MPICH has only 2,048."""
        tree, holders = self.options["scenarios"].tree, {}
        for bundle in self.share.layout.owned.tolist():
            for stage, node in zip(tree.nodes, tree.path(bundle), strict=True):
                first, end = np.searchsorted(stage, [stage[bundle], stage[bundle] + 1]).tolist()
                holders[node.name] = tuple(
                    sorted({b % self.n_proc for b in range(first, end)[: self.n_proc]})
                )
        everyone, self.groups = self.mpicomm.Get_group(), {}
        for ranks in sorted(set(holders.values())):
            group = everyone.Incl(ranks)
            self.groups[ranks] = self.mpicomm.Create_group(group)
            group.Free()
        everyone.Free()
        self.comms = {name: self.groups[ranks] for name, ranks in holders.items()}

    def _create_solvers(self, presolve: bool = True) -> None:
        for model in self.local_scenarios.values():
            model._solver_plugin = None

    def solve_one(self, solver_options: Any, name: str, model: Any, **unused: Any) -> float:
        # mpi-sppy would leave a failed solve's last bound in its sum, though the multipliers have changed.
        data = model._mpisppy_data
        data.outer_bound, data.inner_bound, data.solution_available = -math.inf, math.inf, False
        with self.share.guarded():
            self.solve_scenario(model)
        return 0.0

    def solve_scenario(self, model: Any) -> None:
        raise NotImplementedError

    def read_one(self, model: Any, name: str) -> Floats:
        """`x`, or one of mpi-sppy's parameters for each variable, as a row of the layout's arrays."""
        row = np.zeros(self.share.layout.slots.shape[1])
        row[self.options["scenarios"].places] = [entry._value for entry in _entries(model, name)]
        return row

    def write_one(self, model: Any, name: str, row: Floats) -> None:
        values = row[self.options["scenarios"].places].tolist()
        for entry, value in zip(_entries(model, name), values, strict=True):
            entry._value = value

    def read(self, name: str) -> Floats:
        return np.array([self.read_one(model, name) for model in self.local_scenarios.values()])

    def write(self, name: str, rows: Floats) -> None:
        for model, row in zip(self.local_scenarios.values(), rows, strict=True):
            self.write_one(model, name, row)


def _entries(model: Any, name: str) -> list[Any]:
    variables = model._mpisppy_data.nonant_indices
    if name == "x":
        return list(variables.values())
    known = vars(model).setdefault("_entries", {})
    if name not in known:
        known[name] = [getattr(model._mpisppy_model, name)[index] for index in variables]
    return known[name]


class _WithMultipliers(_Plugged):
    def Ebound(self, verbose: bool = False) -> float:
        minima = [model._mpisppy_data.outer_bound for model in self.local_scenarios.values()]
        return self.share.prove(self.read("W"), np.array(minima))


class _Hedging(PH, _WithMultipliers):
    def attach_PH_to_objective(self, *unused: Any) -> None:
        """Our solver adds the terms. HiGHS takes no quadratic one in a MILP, and mpi-sppy's cuts pile up."""

    def solve_one(self, solver_options: Any, name: str, model: Any, **unused: Any) -> float:
        seconds = super().solve_one(solver_options, name, model)
        self.write_one(model, "x", self.share.consensus.values[model.row])
        # Otherwise mpi-sppy raises an error of its own in the hub, and the spokes wait for ever.
        model._mpisppy_data.solution_available = True
        return seconds

    def solve_scenario(self, model: Any) -> None:
        if model._mpisppy_model.prox_on.value:
            self.share.step(model.row, *(self.read_one(model, name) for name in ("W", "xbars", "rho")))
        else:
            model._mpisppy_data.outer_bound = self.share.solve_alone(model.row)

    def Compute_Xbar(self, verbose: bool = False) -> None:
        super().Compute_Xbar()
        self.write("xbars", self.share.move_center(self.read("xbars")))

    def Update_W(self, verbose: bool) -> None:
        super().Update_W(verbose)
        self.share.consensus.multipliers = self.read("W")

    def _populate_W_cache(self, cache: Floats, padding: int) -> None:
        cache[:-padding] = self.share.multipliers_for_bound()[:, self.options["scenarios"].places].ravel()


class _Rho(Extension):
    def post_iter0(self) -> None:
        self.opt.share.begin_spin()
        self.opt.write("W", self.opt.share.consensus.multipliers)
        self._write_rho()

    def miditer(self) -> None:
        self.opt.share.prepare_steps()
        self._write_rho()

    def enditer(self) -> None:
        self.opt.share.end_iteration()

    def _write_rho(self) -> None:
        share = self.opt.share
        self.opt.write("rho", share.layout.spread(share.consensus.rho, 1.0))


class _Hub(PHHub):
    def setup_hub(self) -> None:
        super().setup_hub()
        known = self.opt.share.search.incumbent
        self.BestInnerBound, self.BestOuterBound = known.objective, known.bound

    def InnerBoundUpdate(self, new_bound: float, *source: Any) -> float:
        best = super().InnerBoundUpdate(new_bound, *source)
        if source:
            self.opt.share.hear("plan", float(best), float(self.BestOuterBound))
        return best

    def OuterBoundUpdate(self, new_bound: float, *source: Any) -> float:
        best = super().OuterBoundUpdate(new_bound, *source)
        if source:
            self.opt.share.hear("bound", float(self.BestInnerBound), float(best))
        return best

    def determine_termination(self, screen_trace: bool = True) -> bool:
        return self.opt.share.is_done(float(self.BestInnerBound), float(self.BestOuterBound))

    def finalize(self) -> None:
        _wait_for_all(self.opt.share)


def _wait_for_all(share: Share) -> None:
    with share.world.stopwatch.phase("wait"):
        share.clock.wait_for_all()


class _Patient:
    """A spoke that sleeps while it has no work, and looks once more for the hub's last word before it stops."""

    opt: Any
    _was_told = False

    def got_kill_signal(self) -> bool:
        with self.opt.share.world.stopwatch.phase("wait"):
            self.opt.share.clock.nap()
            was_told, self._was_told = self._was_told, super().got_kill_signal()  # type: ignore[misc]
        return was_told

    def finalize(self) -> None:
        _wait_for_all(self.opt.share)


class _Pricing(PHBase, _WithMultipliers):
    attach_PH_to_objective = _Hedging.attach_PH_to_objective

    def solve_scenario(self, model: Any) -> None:
        # mpi-sppy begins each spin with no multipliers, which is of use only while there is no bound.
        if self._PHIter or math.isinf(self.share.incumbent.bound):
            model._mpisppy_data.outer_bound = self.share.minimum(model.row, self.read_one(model, "W"))


class _BoundSpoke(_Patient, LagrangianOuterBound):
    pass


class _Completing(_Plugged, Xhat_Eval):
    def solve_scenario(self, model: Any) -> None:
        cost = self.share.complete(model.row, self.read_one(model, "x"))
        model._mpisppy_data.inner_bound, model._mpisppy_data.solution_available = cost, math.isfinite(cost)

    def Eobjective(self, verbose: bool = False) -> float:
        return self.share.keep_plan()


class _Candidates(XhatXbar):
    _led = False

    def xhat_tryit(self, verbose: bool = False, restore_nonants: bool = False) -> float | None:
        share, before = self.opt.share, self.opt.share.incumbent.objective
        share.take(self.opt.read("x"))
        self._led = False
        if share.wants_leaders(super().xhat_tryit(restore_nonants=False) is not None):
            self._led = True
            self.opt.write("x", share.consensus.values)
            super().xhat_tryit(restore_nonants=False)
        objective = share.incumbent.objective
        share.end_pass(before - objective)
        return objective if objective < before else None

    def _fix_nonants_xhat(self) -> None:
        self.opt.write("x", self.opt.share.decide(self.opt.read("xbars"), self._led))


class _PlanSpoke(_Patient, XhatXbarInnerBound):
    def xhat_extension(self) -> Any:
        return _Candidates(self.opt)

    def update_if_improving(self, objective: float | None) -> None:
        """Every pass is reported, so that the hub can tell a spoke that is slow from one that finds nothing."""
        if not super().update_if_improving(objective):
            self.send_bound(self.best_inner_bound)
