"""The Brazilian hydro-thermal problem (Shapiro, Tekaya, da Costa and Soares, 2013), one stage at a time.

`data` is the folder `doc/source/examples/hydro_thermal/data` of the package msppy, which is not bundled.
"""

from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
import pyomo.environ as pyo

STAGES = 12
REGIONS, HUB = range(4), 4
FIRST_INFLOWS = (39717.564, 6632.5141, 15897.183, 2525.2938)
DISCOUNT, SPILL_COST = 0.9906, 0.001


@cache
def table(data: str, name: str) -> pd.DataFrame:
    return pd.read_csv(Path(data, f"{name}.csv"), index_col=0, sep=";" if name.startswith("hist") else ",")


def stage_creator(block: Any, stage: int, previous: Any, data: str, first_month: int = 0) -> None:
    lakes, tiers, capacity, tolls = (
        table(data, name) for name in ("hydro", "deficit", "exchange", "exchange_cost")
    )
    demand = table(data, "demand").to_numpy()[(first_month + stage - 1) % 12]
    plants = {
        (region, k): plant
        for region in REGIONS
        for k, plant in enumerate(table(data, f"thermal_{region}").itertuples())
    }
    lines = [(start, end) for start in range(HUB + 1) for end in range(HUB + 1) if capacity.iloc[start, end]]
    block.inflow = pyo.Param(REGIONS, mutable=True, initialize=dict(enumerate(FIRST_INFLOWS)))
    block.stored = pyo.Var(REGIONS, bounds=lambda _, region: (0, lakes["UB"][f"StoredEnergy_{region}"]))
    block.hydro = pyo.Var(REGIONS, bounds=lambda _, region: (0, lakes["UB"][f"hydro_{region}"]))
    block.spill = pyo.Var(REGIONS, bounds=(0, None))
    block.thermal = pyo.Var(list(plants), bounds=lambda _, *plant: (plants[plant].LB, plants[plant].UB))
    block.deficit = pyo.Var(
        REGIONS, range(len(tiers)), bounds=lambda _, region, k: (0, demand[region] * tiers["DEPTH"].iloc[k])
    )
    block.flow = pyo.Var(lines, bounds=lambda _, *line: (0, capacity.iloc[line]))

    @block.Constraint(REGIONS)
    def balance_water(block: Any, region: int) -> Any:
        before = lakes["INITIAL"][f"StoredEnergy_{region}"] if previous is None else previous.stored[region]
        return (
            block.stored[region] + block.hydro[region] + block.spill[region] == before + block.inflow[region]
        )

    @block.Constraint(range(HUB + 1))
    def balance_power(block: Any, node: int) -> Any:
        imports = sum(flow * ((end == node) - (start == node)) for (start, end), flow in block.flow.items())
        if node == HUB:
            return imports == 0
        return (
            imports + block.hydro[node] + sum(block.thermal[node, :]) + sum(block.deficit[node, :])
            == demand[node]
        )

    cost = SPILL_COST * sum(block.spill.values()) + sum(
        plants[key].OBJ * one for key, one in block.thermal.items()
    )
    cost += sum(tiers["OBJ"].iloc[k] * one for (_, k), one in block.deficit.items())
    cost += sum(tolls.iloc[line] * flow for line, flow in block.flow.items())
    block.cost = pyo.Objective(expr=DISCOUNT ** (stage - 1) * cost)


def outcome_creator(stage: int, data: str, first_month: int = 0) -> pd.DataFrame | None:
    """That month in each year of the record, in all regions at once."""
    if stage == 1:
        return None
    month = (first_month + stage - 1) % 12
    return pd.DataFrame(
        {f"inflow[{region}]": table(data, f"hist_{region}").iloc[:, month] for region in REGIONS}
    ).dropna()
