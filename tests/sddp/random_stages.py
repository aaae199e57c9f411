"""A module of seeded random stages. `kind` shapes its tree, and `varies` says which numbers are random."""

import numpy as np
import pyomo.environ as pyo

STAGES = 4
GOODS = range(3)


def stage_creator(
    block, stage, previous, seed, recourse="complete", integers=False, maximise=False, unit=1.0
):
    random = np.random.default_rng([seed, stage])
    block.demand = pyo.Param(GOODS, mutable=True, initialize=dict(enumerate(unit * random.uniform(2, 6, 3))))
    block.price = pyo.Param(mutable=True, initialize=3.0)
    block.decay = pyo.Param(mutable=True, initialize=0.9)
    block.capacity = pyo.Param(mutable=True, initialize=5.0 * unit)
    block.made = pyo.Var(GOODS, bounds=lambda block, _: (0, block.capacity))
    block.stock = pyo.Var(GOODS, bounds=(0, 12 * unit))
    block.ordered = pyo.Var(bounds=(0, None))
    block.short = pyo.Var(GOODS, bounds=(0, None if recourse == "complete" or stage == 1 else 0))
    block.wasted = pyo.Var(GOODS, bounds=(0, None))
    block.hedge = pyo.Var(bounds=(-unit, unit))
    block.on = pyo.Var(range(2), domain=pyo.Binary if integers else pyo.UnitInterval)
    # An order arrives two stages later, so it passes through the stage between.
    block.earlier_order = pyo.Expression(expr=0 if previous is None else previous.ordered)
    arrives = 0 if previous is None else previous.earlier_order

    @block.Constraint(GOODS)
    def balance(block, good):
        before = 4 * unit if previous is None else block.decay * previous.stock[good]
        supply = before + block.made[good] + block.short[good] + (arrives if good == 0 else 0)
        return block.stock[good] + block.wasted[good] == supply - block.demand[good]

    block.share = pyo.Constraint(
        expr=(0, sum(random.uniform(0.5, 1.5) * one for one in block.made.values()), 13 * unit)
    )
    block.switch = pyo.Constraint(
        range(2), rule=lambda block, good: block.made[good] <= 8 * unit * block.on[good]
    )
    cost = block.price * block.made[0] + 2 * block.ordered + 0.5 * unit * block.price
    cost += sum(random.uniform(0.5, 4) * block.made[good] + 0.2 * block.stock[good] for good in GOODS)
    cost += 15 * sum(block.short.values()) + 4 * unit * sum(block.on.values()) + 3 * block.hedge
    cost -= 0 if previous is None else block.price * previous.hedge
    block.cost = pyo.Objective(
        expr=-cost if maximise else cost, sense=pyo.maximize if maximise else pyo.minimize
    )


def outcome_creator(stage, seed, kind="independent", varies=("demand",), unit=1.0, first=1, width=3):
    random = np.random.default_rng([seed, stage, 1])
    count = first if stage == 1 else width

    def outcomes():
        drawn = {
            "demand": {f"demand[{good}]": unit * random.uniform(1, 6.5, count) for good in GOODS},
            "price": {"price": random.uniform(1, 6, count)},
            "decay": {"decay": random.uniform(0.7, 1, count)},
            "capacity": {"capacity": unit * random.uniform(4, 8, count)},
        }
        columns = {name: values for group in varies for name, values in drawn[group].items()}
        return [{name: values[at] for name, values in columns.items()} for at in range(count)]

    if kind == "independent":
        return [
            row | {"probability": p} for row, p in zip(outcomes(), random.dirichlet([2] * count), strict=True)
        ]
    earlier = (
        1
        if stage == 1
        else first * width ** (stage - 2)
        if kind == "tree"
        else first
        if stage == 2
        else width
    )
    shared, rows = outcomes(), []
    for before in range(earlier):
        own = outcomes() if kind == "tree" else shared
        for at, (row, p) in enumerate(zip(own, random.dirichlet([2] * count), strict=True)):
            node = before * count + at if kind == "tree" else at
            rows.append(row | {"probability": p, "node": node} | ({"after": before} if stage > 1 else {}))
    return rows
