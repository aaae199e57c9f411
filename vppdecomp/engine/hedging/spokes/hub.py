"""Our work in the hub: proximal steps on the linear relaxations, rho, and when to stop."""

import math
from collections import Counter
from typing import Any

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.engine.hedging.rho import chosen_rho, retuned_rho
from vppdecomp.engine.hedging.spokes.share import QUICK_PASSES, Share
from vppdecomp.engine.search.incumbent import relative_gap
from vppdecomp.engine.search.state import Progress, Residuals

_SHORTEST_WINDOW = 10
"""Iterations between tunings of rho. Windows grow with the run, so that rho settles."""
_HEADWAY = 0.9
"""The gap counts as closing if it falls to this share of what it was."""
_PATIENCE = {"iteration": 25, "bound": 2 * (QUICK_PASSES + 1), "plan": 2 * (QUICK_PASSES + 1)}
"""With no headway, the hub gives up once it and both spokes have had this many turns, MILPs among them."""
_INSIDE = 1 - 1e-6
"""Keeps the risk threshold's multiplier off the limits beyond which a subproblem is unbounded."""


class Hedger(Share):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.verdict: str | None = None
        """`stalled` or `iteration_limit`, once the hub has found so."""
        self._iterations, self._next_tuning = 0, _SHORTEST_WINDOW
        self._unpenalised: dict[int, Any] = {}
        self._slopes = np.full((2, self.layout.count), -np.inf)
        """For each variable, the greatest multiplier at which a step was optimal, and minus the least."""
        self._radius = np.zeros(self.layout.slots.shape)
        self._turns: Counter[str] = Counter()
        self._distance = math.inf
        self._reported = (math.inf, -math.inf)
        self._spin_began = (0, 0.0)

    def solve_alone(self, row: int) -> float:
        """Iteration 0, which a warm start skips. Returns a bound on the bundle's cost."""
        if self.consensus.started:
            return -math.inf
        outcome = self.solve_linear(row, self.stacks[row].program, "alone")
        if outcome.solution is not None:
            self.consensus.values[row, self.layout.shared[row]] = outcome.solution[self.columns[row]]
            self._unpenalised[row] = outcome.basis
        return self.bound_of(row, outcome)

    def begin_spin(self) -> None:
        """Collective, after iteration 0."""
        consensus = self.consensus
        if not consensus.started and not self.world.any(self.clock.expired):
            self.choose_rho()
            consensus.rho = chosen_rho(consensus, consensus.rho, self.search)
        if not self._iterations:
            consensus.marks = consensus.center, consensus.multipliers.copy()
        self._spin_began = (self.search.iteration, self.clock.elapsed)

    def move_center(self, means: Floats) -> Floats:
        """Collective: mpi-sppy's node means, drawn into the bounds and the monotone rule, of which it knows nothing."""
        consensus, spread = self.consensus, self.layout.spread
        pulled = consensus.greatest(means) + consensus.mean(consensus.multipliers) / consensus.rho
        center = consensus.region.nearest(pulled, consensus.mass * consensus.rho)
        consensus.movement, consensus.center = np.abs(center - consensus.center), center
        consensus.scatter = np.sqrt(consensus.mean((consensus.values - spread(center)) ** 2))
        return spread(center)

    def prepare_steps(self) -> None:
        """Collective: tune rho, and choose the distance from the center at which the proximal term is accurate."""
        consensus, weights = self.consensus, self.consensus.mass / self.consensus.mass.sum()
        self.search.residuals = Residuals(
            math.sqrt(weights @ consensus.scatter**2),
            math.sqrt(weights @ (consensus.rho * consensus.movement) ** 2),
            float(weights @ consensus.rho),
        )
        if self._iterations == self._next_tuning and not self.search.options.hold_rho:
            self._next_tuning += max(_SHORTEST_WINDOW, self._iterations // 4)
            consensus.rho = retuned_rho(consensus)
        residual = weights @ (consensus.rho * np.maximum(consensus.scatter, consensus.movement) ** 2)
        least = (1e-6 if residual else 0.03) * (consensus.scale + np.abs(consensus.center))
        self._radius = self.layout.spread(np.maximum(np.sqrt(residual / consensus.rho), least))

    def step(self, row: int, multipliers: Floats, center: Floats, rho: Floats) -> None:
        """If the solve fails, the bundle keeps its last values."""
        program, shared = self.priced(row, multipliers), self.layout.shared[row]
        if not shared.any():
            return
        penalised = self.penalised(row, program, center, rho, self._radius[row])
        alone = self._unpenalised.pop(row, None)
        outcome = self.solve_linear(
            row, penalised, "step", alone and self.solver.widen_basis(alone, penalised)
        )
        if outcome.solution is not None:
            self.consensus.values[row, shared] = outcome.solution[self.columns[row]]
        if outcome.row_duals is not None:
            slopes = multipliers[shared] - outcome.row_duals[len(program.row_lower) :]
            slots = self.layout.slots[row, shared]
            self._slopes[:, slots] = np.maximum(self._slopes[:, slots], [slopes, -slopes])

    def multipliers_for_bound(self) -> Floats:
        """Collective. Beyond the slopes that steps have shown, a multiplier would only weaken the bound."""
        consensus, spread, risk = self.consensus, self.layout.spread, self.problem.risk
        multipliers = consensus.balanced(consensus.multipliers)
        most, negated_least = self.world.max(self._slopes)
        seen = spread(np.isfinite(most)) > 0
        high = np.where(seen, spread(np.maximum(most, 0)), multipliers)
        low = np.where(seen, -spread(np.maximum(negated_least, 0)), multipliers)
        if risk is not None:
            low[:, -1], high[:, -1] = -_INSIDE * risk.weight, _INSIDE * (risk.tail_weight - risk.weight)
        return consensus.confined(multipliers, low, high)

    def end_iteration(self) -> None:
        self.search.iteration += 1
        self._iterations += 1
        self._turns["iteration"] += 1

    def hear(self, step: str, objective: float, bound: float) -> None:
        """A spoke has finished a pass, and these are the best figures now."""
        self._turns[step] += 1
        if self._reported == (objective, bound):
            return
        self._reported = (objective, bound)
        gap = relative_gap(objective, bound, self.search.incumbent.resolution)
        self.search.on_progress(
            Progress(self.clock.elapsed, self.search.iteration, step, objective, bound, gap)
        )

    def is_done(self, objective: float, bound: float) -> bool:
        """Collective: whether the spin ends. The spokes then take a last pass, unless it was called off."""
        search, options = self.search, self.search.options
        if objective - bound < _HEADWAY * self._distance:
            self._distance, self._turns = objective - bound, Counter()
        if relative_gap(objective, bound, search.incumbent.resolution) <= options.gap:
            self.clock.call_off()
        elif all(self._turns[kind] >= count for kind, count in _PATIENCE.items()):
            self.verdict = "stalled"
            self.clock.call_off()
        iteration, seconds = self._spin_began
        has_moved = search.iteration > iteration
        if has_moved and search.iteration >= (options.max_iterations or math.inf):
            self.verdict = "iteration_limit"
        is_first_plan = math.isfinite(objective) and not search.has_saved_plan
        is_late = self.clock.elapsed - seconds >= options.checkpoint_interval
        due = search.on_checkpoint is not None and (is_first_plan or is_late)
        return self.world.any(self.clock.expired or self.verdict is not None or (has_moved and due))
