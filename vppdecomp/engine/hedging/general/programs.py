"""Subproblems solved as they are, by an LP and MILP solver. This is the path for models with no oracle."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.hedging.consensus import Consensus
from vppdecomp.engine.hedging.general.first_order import FirstOrder
from vppdecomp.engine.hedging.general.migration import Migration
from vppdecomp.engine.hedging.general.subproblem import Subproblem
from vppdecomp.engine.hedging.layout import Bundles, Layout
from vppdecomp.engine.hedging.proximal import Proximal
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.search.conflicts import explain_failure, explain_infeasible
from vppdecomp.engine.search.state import Search
from vppdecomp.engine.solvers import Effort, Outcome
from vppdecomp.engine.solvers.diving import MOST_ROUNDS, quick_solution

_FAR = 1e3
"""In scales from the center: the limit of a proximal step, which keeps its LP bounded."""
_NODE_NONZEROS = 50_000
"""A MILP's first limit on nodes is this over its nonzeros. On a large one, the root's cuts are most of the gain."""
_ROUND_NONZEROS, _FEWEST_ROUNDS = 300, 4
"""A dive gets a round for so many nonzeros. On a small program, a long dive is slower than the MILP solver."""
_HELD_STEPS, _HELD_FIRST_ORDER_STEPS = 8, 40
"""Each kind takes about as long as the dives that follow."""
_MOST_STARTING_BASES, _LEAST_BUNDLES_A_BASIS = 64, 4
"""Every rank keeps each starting basis, and each costs a cold solve. Beyond these, all start from the first."""
_MOST_FAILURES = 5
"""Of one subproblem in a row, before the run ends with its program saved."""


class Programs:
    """This rank's subproblems, with the consensus that links them."""

    def __init__(self, search: Search, bundles: Bundles) -> None:
        self.search, self.solver, self.proximal = search, search.solver, Proximal()
        layout = Layout(bundles, search.world.share(len(bundles)))
        self.all = np.empty(len(layout), dtype=object)
        with search.world.stopwatch.phase("build"):
            self.all[:] = [Subproblem.build(layout, row) for row in range(len(layout))]
        self._shape = layout.slots.shape
        self.consensus = Consensus(layout, search.world, self.gather("lower"), self.gather("upper"))
        self._require_common_values()
        self.consensus.adopt(search.read_duals())
        self._leave_out_constants()
        self._start_from_incumbent()
        self.integer = self.consensus.greatest(self.gather("integer")) > 0
        """Which consensus variables are integers."""
        self.has_continuous = bool((~self.integer & ~self.constant).any())
        self.has_integers = search.world.any(any(one.program.integer.any() for one in self.all))
        nonzeros = search.world.max(float(max((one.program.matrix.nnz for one in self.all), default=1)))
        self.nodes = max(int(_NODE_NONZEROS / max(nonzeros, 1.0)), 1)
        """The most that a MILP may search for a bound."""
        self.first_order: FirstOrder | None = None
        """If set, it takes the proximal steps on linear programs."""
        self.seconds = np.zeros(len(layout))
        self.slopes = np.full((2, layout.count), -np.inf)
        """For each variable, the greatest multiplier at which a step's solution was optimal, and minus the least."""
        self._starting_bases = self._find_starting_bases()

    def _find_starting_bases(self) -> dict[int, tuple[Any, tuple[int, ...]]]:
        """Collective. By node of the last stage, the basis of its first bundle and that program's shape.

        Bundles of one node often have the same costs, and then need hardly a pivot from there.
        """
        layout = self.consensus.layout
        nodes = self.search.problem.tree.nodes[-1, layout.bundles.starts[:-1]]
        firsts = np.unique(nodes, return_index=True)[1]
        if len(firsts) > min(_MOST_STARTING_BASES, len(nodes) // _LEAST_BUNDLES_A_BASIS):
            firsts = firsts[:1]
        own = {
            int(nodes[layout.owned[row]]): (
                self.solver.solve_linear(one.program).basis,
                one.program.matrix.shape,
            )
            for row, one in enumerate(self.all)
            if layout.owned[row] in firsts
        }
        return {node: start for part in self.search.world.gather_all(own) for node, start in part.items()}

    def _require_common_values(self) -> None:
        """Collective. Bundles' bounds on a shared variable may contradict each other, which no solve would show."""
        layout, region = self.consensus.layout, self.consensus.region
        for slot in np.flatnonzero(region.lower - region.upper > 1e-9 * np.abs(region.upper))[:1]:
            leaves = []
            for side in ("lower", "upper"):
                tightest = (layout.slots == slot) & (self.gather(side) == getattr(region, side)[slot])
                bundle = self.search.world.min(float(min(layout.owned[tightest.any(axis=1)], default=np.inf)))
                leaves.append(layout.bundles.leaves(int(bundle)))
            suspects = np.unique(np.concatenate(leaves))
            explain_infeasible(self.search, suspects if self.search.world.is_root else None)

    def _leave_out_constants(self) -> None:
        """A shared variable that every program fixes at the same value needs no hedging."""
        consensus, spread = self.consensus, self.consensus.layout.spread
        highest = consensus.greatest(self.gather("upper"))
        self.constant = highest + consensus.greatest(-self.gather("lower")) == 0
        constant = spread(self.constant) > 0
        consensus.values[constant], consensus.multipliers[constant] = spread(highest)[constant], 0.0
        for row, one in enumerate(self.all):
            varying = ~constant[row, one.layout_columns]
            one.layout_columns, one.columns = one.layout_columns[varying], one.columns[varying]

    def _start_from_incumbent(self) -> None:
        """Collective: bring the best plan so far to the bundles, as a start for their MILPs."""
        world, plan, layout = self.search.world, self.search.incumbent.plan, self.consensus.layout
        owners = layout.bundles.holding(plan.leaves) % world.size
        held = Plan.join(
            world.exchange([plan.take(np.flatnonzero(owners == rank)) for rank in range(world.size)])
        )
        solutions = dict(zip(held.leaves.tolist(), self.search.problem.in_full(held).solutions, strict=True))
        for one in self.all:
            if int(one.stack.leaves[0]) in solutions:
                one.planned = one.stack.start([solutions[leaf] for leaf in one.stack.leaves.tolist()])

    def gather(self, field: str) -> Floats:
        """An array of the programs, at the shared columns."""
        found = np.zeros(self._shape)
        for row, one in enumerate(self.all):
            found[row, one.layout_columns] = getattr(one.program, field)[one.columns]
        return found

    def multiplier_range(self) -> Floats:
        """A multiplier is as a rule a fraction of its variable's cost."""
        return np.abs(self.gather("cost")) / 2

    def take_priced_values(self) -> None:
        for row, one in enumerate(self.all):
            if one.priced is not None:
                self.consensus.values[row, one.layout_columns] = one.priced[one.columns]

    def each(self, rows: Ints) -> Iterator[tuple[int, Subproblem]]:
        """Times the work on each, and ends early when the clock expires."""
        for row in rows.tolist():
            if self.search.clock.expired:
                return
            began = time.perf_counter()
            yield row, self.all[row]
            self.seconds[row] += time.perf_counter() - began

    def migrate(self, migration: Migration) -> None:
        self.all, self._shape = migration(self.all), migration.layout.slots.shape

    def solve_linear(self, one: Subproblem, program: Program, kind: str) -> Outcome:
        outcome = self.solver.solve_linear(
            program, one.bases.get(kind) or self._first_basis(one, program, kind)
        )
        if outcome.basis is not None:
            one.bases[kind] = outcome.basis
        one.failures = one.failures + 1 if outcome.status == "failed" else 0
        if one.failures >= _MOST_FAILURES:
            raise explain_failure(self.search, one.stack.leaves, program, outcome.detail)
        return outcome

    def _first_basis(self, one: Subproblem, program: Program, kind: str) -> Any:
        """A basis of a like program is far better than none."""
        if kind == "price":
            node = int(self.search.problem.tree.nodes[-1, one.stack.leaves[0]])
            basis, shape = self._starting_bases.get(node, self._starting_bases[0])
            return basis if program.matrix.shape == shape else None
        if kind == "plan" or "price" not in one.bases:
            return one.bases.get("price")
        return one.bases.get("step") or self.solver.widen_basis(one.bases["price"], program)

    def radius(self, consensus: Consensus) -> Floats:
        """For each variable, the distance from the center at which its penalty must be accurate."""
        residual = consensus.rho * np.maximum(consensus.scatter, consensus.movement) ** 2
        typical = np.sqrt(
            consensus.mass @ residual / max(consensus.mass[~self.constant].sum(), 1e-300) / consensus.rho
        )
        # With no residual yet, take a step that is small beside the variable itself.
        size = consensus.scale + np.abs(consensus.center)
        return np.maximum(typical, 1e-6 * size) if residual.any() else 0.03 * size

    def step(
        self,
        consensus: Consensus,
        rows: Ints,
        held_integers: dict[int, Floats] | None = None,
        effort: Effort | None = None,
    ) -> dict[int, Floats]:
        """The proximal step on the relaxation; or with `held_integers`; or, with an `effort`, on the MILP.

        It sets the consensus' values, except where a solve fails, and returns the solutions.
        """
        spread, found = consensus.layout.spread, {}
        center, rho, scale = spread(consensus.center), spread(consensus.rho), spread(consensus.scale)
        radius = spread(self.radius(consensus) if effort is None else consensus.scale / 4)
        for row, one in self.each(rows):
            if not len(one.layout_columns):
                continue
            program, at = one.with_multipliers(consensus.multipliers[row]), (row, one.layout_columns)
            if held_integers is not None:
                program = program.with_integers_of(held_integers[row])
            reach = _FAR * (scale[at] + radius[at] + np.abs(center[at]) + np.abs(consensus.values[at]))
            penalised = self.proximal.add(program, one.columns, center[at], rho[at], radius[at], reach)
            with self.solver.proposing():
                outcome = self.solve_linear(one, penalised, "step" if held_integers is None else "held")
                if effort is not None and outcome.solution is not None:
                    outcome = self.solve_from(penalised, effort, self.dive(penalised, outcome), outcome.bound)
            if outcome.solution is not None:
                consensus.values[at] = outcome.solution[one.columns]
                found[row] = outcome.solution[: len(program.cost)]
            if outcome.row_duals is not None and held_integers is None:
                slopes = consensus.multipliers[at] - outcome.row_duals[len(program.row_lower) :]
                slots = consensus.layout.slots[at]
                self.slopes[:, slots] = np.maximum(self.slopes[:, slots], [slopes, -slopes])
        return found

    def hedge_within(self, consensus: Consensus, rows: Ints, held_integers: dict[int, Floats]) -> None:
        """Collective: a few iterations with the integers as in `held_integers`."""
        held = None if self.first_order is None else self.first_order.held_to(held_integers)
        for _ in range(_HELD_STEPS if held is None else _HELD_FIRST_ORDER_STEPS):
            if held is None:
                self.step(consensus, rows, held_integers)
            else:
                held.step(consensus)
            consensus.average()
            consensus.update_multipliers(rows)

    def dive(self, program: Program, relaxed: Outcome) -> Floats | None:
        rounds = min(max(program.matrix.nnz // _ROUND_NONZEROS, _FEWEST_ROUNDS), MOST_ROUNDS)
        return quick_solution(self.solver, program, relaxed, rounds=rounds)

    def solve_from(self, program: Program, effort: Effort, start: Floats | None, floor: float) -> Outcome:
        """The MILP, unless `start` is already near enough to the proven `floor`."""
        slack = np.inf if start is None else program.value(start) - floor
        if slack <= effort.absolute_gap:
            return Outcome("optimal", start, floor + slack, floor)
        # With so little left to close, presolving takes longer than the search.
        outcome = self.solver.solve(program, replace(effort, presolve=slack > 0.01 * abs(floor)), start)
        if outcome.solution is None and start is not None:
            return Outcome("stopped", start, floor + slack, outcome.bound)
        return outcome
