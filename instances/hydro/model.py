"""Two reservoirs and a gas plant meet a town's demand, month by month. All figures are synthetic, in GWh and k$.

Inflows persist: a wet month tends to be followed by another. The gas price is a Markov chain.
"""

import math
from statistics import NormalDist
from typing import Any

import pyomo.environ as pyo

STAGES = 12
LAKES = {"upper": (120.0, 24.0), "lower": (40.0, 10.0)}
"""Capacity, and mean inflow in a month."""
GAS_PRICES = {"cheap": 60.0, "dear": 110.0}
SHOCKS = [NormalDist().inv_cdf((k + 0.5) / 9) for k in range(9)]


def stage_creator(block: Any, stage: int, previous: Any, persistence: float = 0.6) -> None:
    """`previous` is the last stage's block, or None. Whatever this stage uses of it becomes the state."""
    season = math.cos(2 * math.pi * (stage - 5) / 12)
    block.shock = pyo.Param(mutable=True, initialize=0.0)
    block.gas_price = pyo.Param(mutable=True, initialize=GAS_PRICES["cheap"])

    block.wetness = pyo.Var(bounds=(0, 3))
    block.stored = pyo.Var(LAKES, bounds=lambda _, lake: (0, LAKES[lake][0]))
    block.released = pyo.Var(LAKES, bounds=(0, 45))
    block.spilled = pyo.Var(LAKES, bounds=(0, None))
    block.gas = pyo.Var(bounds=(0, 30))
    block.unserved = pyo.Var(bounds=(0, None))

    last_wetness = 1.0 if previous is None else previous.wetness
    surprise = (1 - persistence) * (1 + 0.6 * block.shock)
    block.persist = pyo.Constraint(expr=block.wetness == persistence * last_wetness + surprise)

    @block.Constraint(LAKES)
    def balance_water(block: Any, lake: str) -> Any:
        capacity, inflow = LAKES[lake]
        before = capacity / 2 if previous is None else previous.stored[lake]
        arrives = inflow * (1 + 0.6 * season) * block.wetness
        if lake == "lower":
            arrives += 0.5 * (block.released["upper"] + block.spilled["upper"])
        return block.stored[lake] == before + arrives - block.released[lake] - block.spilled[lake]

    supply = sum(block.released.values()) + block.gas + block.unserved
    block.meet_demand = pyo.Constraint(expr=supply == 72 - 10 * season)
    block.cost = pyo.Objective(expr=block.gas_price * block.gas + 900 * block.unserved)


def outcome_creator(stage: int) -> list[dict[str, Any]]:
    """A row for each outcome, with a value for each parameter that is observed in this stage."""
    if stage == 1:
        return [{"node": "cheap"}]
    return [
        {
            "after": before,
            "node": regime,
            "probability": (0.8 if regime == before else 0.2) / len(SHOCKS),
            "gas_price": price,
            "shock": shock,
        }
        for before in GAS_PRICES
        for regime, price in GAS_PRICES.items()
        for shock in SHOCKS
    ]
