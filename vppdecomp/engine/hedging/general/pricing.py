"""The Lagrangian bound on the general path: each bundle's least cost plus multipliers, with no penalty."""

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.hedging.general.programs import Programs
from vppdecomp.engine.hedging.general.subproblem import Subproblem
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.risk import value_at_risk
from vppdecomp.engine.search.conflicts import explain_infeasible
from vppdecomp.engine.solvers import Effort, Outcome

_MOST_NODES = 100_000
"""Past this, branching on shared variables is the better use of time."""


def price_relaxations(programs: Programs, rows: Ints) -> None:
    """Collective: offer the incumbent the bound of the linear relaxations."""
    _Pass(programs, within_slopes=True).relax(rows, find_starts=False)


def price_milps(programs: Programs, rows: Ints, from_relaxation: bool) -> None:
    """Collective: offer the bound of the MILPs. `from_relaxation` says how the multipliers were found."""
    pricing = _Pass(programs, within_slopes=from_relaxation)
    pricing.tighten(pricing.relax(rows, find_starts=True))


class _Pass:
    """Only its own minima enter its bound. Older ones belong to other multipliers."""

    def __init__(self, programs: Programs, within_slopes: bool) -> None:
        self._programs, self._search = programs, programs.search
        self._multipliers = _useful_multipliers(programs, within_slopes)
        self._minima = np.full(len(programs.all), -np.inf)
        self._infeasible: Ints | None = None

    def relax(self, rows: Ints, find_starts: bool) -> Floats:
        """Returns each bundle's slack: the most that solving its MILP could add."""
        slack = np.zeros(len(self._minima))
        for row, one in self._programs.each(rows):
            program = one.with_multipliers(self._multipliers[row])
            relaxed = self._programs.solve_linear(one, program, "price")
            if not self._note(row, one, relaxed):
                break
            if relaxed.solution is not None and find_starts:
                slack[row] = self._find_start(one, program, relaxed) - relaxed.bound
            elif relaxed.solution is not None:
                one.priced, one.priced_whole = relaxed.solution, False
        self._offer()
        return slack

    def tighten(self, slack: Floats) -> None:
        effort, unproven = self._effort(), np.zeros(len(slack))
        for threshold in self._stages(slack):
            if self._search.stop_reason() is not None:
                return
            chosen = slack > max(threshold, effort.absolute_gap)
            slack[chosen] = 0.0
            for row, one in self._programs.each(np.flatnonzero(chosen)):
                program = one.with_multipliers(self._multipliers[row])
                outcome = self._programs.solve_from(program, effort, one.priced, self._minima[row])
                if not self._note(row, one, outcome):
                    break
                if outcome.solution is not None:
                    one.priced, one.priced_whole = outcome.solution, True
                    unproven[row] = outcome.objective - one.minimum if outcome.status == "stopped" else 0.0
            self._offer()
        # A limit on nodes saves time until what it leaves unproven is much of the gap.
        lost = self._search.world.total(self._programs.consensus.layout.probabilities * unproven)
        if lost > 0.2 * self._search.incumbent.distance:
            self._programs.nodes = min(4 * self._programs.nodes, _MOST_NODES)

    def _effort(self) -> Effort:
        """Each MILP may leave a small part of the gap that is allowed, or of the one that is still open."""
        incumbent = self._search.incumbent
        room = incumbent.distance if np.isfinite(incumbent.distance) else 0.0
        gap = max(0.15 * incumbent.allowance(self._search.options.gap), 0.02 * room)
        return Effort(absolute_gap=gap, nodes=self._programs.nodes, light=True)

    def _stages(self, slack: Floats) -> list[float]:
        """Thresholds of slack. Where this pass could close the gap, the slackest bundles may be enough."""
        world, incumbent = self._search.world, self._search.incumbent
        probabilities = self._programs.consensus.layout.probabilities
        possible = world.total(probabilities * slack)
        if np.isinf(possible) or incumbent.distance - possible > incumbent.allowance(
            self._search.options.gap
        ):
            return [0.0]
        return [value_at_risk(slack, probabilities, share, world) for share in (0.8, 0.5)] + [0.0]

    def _note(self, row: int, one: Subproblem, outcome: Outcome) -> bool:
        """False if the bundle is infeasible."""
        self._minima[row] = one.minimum = max(outcome.bound, self._minima[row])
        one.priced_with = self._multipliers[row]
        if outcome.status == "infeasible":
            self._infeasible = one.stack.leaves
        return outcome.status != "infeasible"

    def _find_start(self, one: Subproblem, program: Program, relaxed: Outcome) -> float:
        """Keep the best whole solution that is at hand or quickly found, and return its value."""
        known = [self._programs.dive(program, relaxed), one.planned]
        known += [one.priced] if one.priced_whole else []
        start = min((found for found in known if found is not None), key=program.value, default=None)
        one.priced, one.priced_whole = start, start is not None
        return np.inf if start is None else program.value(start)

    def _offer(self) -> None:
        search = self._search
        if search.world.any(self._infeasible is not None):
            explain_infeasible(search, self._infeasible)
        search.incumbent.offer_bounds(self._programs.consensus.bounds(self._multipliers, self._minima))
        search.report("bound")


def _useful_multipliers(programs: Programs, within_slopes: bool) -> Floats:
    """Beyond the slopes that the relaxations have shown, a multiplier only drives its variable to a bound."""
    consensus, risk = programs.consensus, programs.search.problem.risk
    spread = consensus.layout.spread
    multipliers = consensus.balanced(consensus.multipliers)
    low, high = multipliers.copy(), multipliers.copy()
    if within_slopes:
        most, negated_least = programs.search.world.max(programs.slopes)
        seen = spread(np.isfinite(most)) > 0
        high[seen], low[seen] = spread(np.maximum(most, 0))[seen], -spread(np.maximum(negated_least, 0))[seen]
    if risk is not None:
        # Outside this range the threshold makes a subproblem unbounded.
        margin = 1 - 1e-6
        low[:, -1], high[:, -1] = -margin * risk.weight, margin * (risk.tail_weight - risk.weight)
    return consensus.balanced(consensus.confined(multipliers, low, high))
