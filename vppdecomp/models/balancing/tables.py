"""A balancing plan as tables, in kW and kWh."""

import numpy as np
import pandas as pd

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.ranks.world import World
from vppdecomp.models.balancing.formulation import BalancingFormulation
from vppdecomp.models.balancing.system import System
from vppdecomp.models.base import Tables


def tabulate(
    formulation: BalancingFormulation, system: System, leaves: Ints, solutions: Floats, world: World
) -> Tables:
    """`system` holds the wind of these leaves."""
    unit = system.unit_kw
    shifts, batteries = _shifts(formulation, leaves, solutions), _batteries(formulation, solutions)
    error = system.errors(leaves)
    flows = {"charge": batteries[0].sum(axis=0), "discharge": batteries[1].sum(axis=0)}
    for name, end in (("postponed", "from_period"), ("arriving", "to_period")):
        flows[name] = np.zeros_like(error)
        np.add.at(
            flows[name], (np.searchsorted(leaves, shifts["scenario"]), shifts[end]), shifts["kw"] / unit
        )
    surplus = error + flows["discharge"] - flows["charge"] + flows["postponed"]
    surplus -= system.supplies_arrivals * flows["arriving"]
    flows |= {"backup": np.maximum(-surplus, 0), "spill": np.maximum(surplus, 0)}
    schedules = {"node": system.nodes[leaves], "price": system.price, "wind_speed": system.speeds[leaves]}
    schedules |= {"forecast_kw": system.forecast_kw, "error_kw": unit * error}
    schedules |= {f"{name}_kw": unit * values for name, values in flows.items()}
    return {
        "expected_shifts": _expected_shifts(system, shifts, world),
        "scenarios": _scenarios(system, leaves, flows),
        "schedules": _by_period(leaves, system.periods, schedules),
        "batteries": _battery_table(system, leaves, batteries),
        "shifts": shifts,
    }


def _batteries(formulation: BalancingFormulation, solutions: Floats) -> Floats:
    """Charge, discharge and energy, by battery, leaf and step."""
    system = formulation.system
    found = np.empty((3, len(system.packs), len(solutions), system.periods))
    for place, pack in enumerate(system.packs):
        energy = solutions[:, formulation.columns(formulation.model.battery[pack.name].energy)]
        # Flows follow from the levels, which nets out any tie between charging and discharging.
        found[:, place] = *pack.storage.flows(energy, system.hours), energy
    return found


def _shifts(formulation: BalancingFormulation, leaves: Ints, solutions: Floats) -> pd.DataFrame:
    system = formulation.system
    rows = [np.empty((0, 4))]
    if system.delay:
        for leaf, shifts in zip(leaves, formulation.shifts(leaves, solutions), strict=True):
            start, end = np.nonzero(shifts)
            moved = system.unit_kw * shifts[start, end]
            rows.append(np.column_stack([np.full(len(start), leaf), start, end, moved]))
    keys = ["scenario", "from_period", "to_period"]
    return pd.DataFrame(np.vstack(rows), columns=[*keys, "kw"]).astype(dict.fromkeys(keys, np.int64))


def _expected_shifts(system: System, shifts: pd.DataFrame, world: World) -> pd.DataFrame:
    cells = (shifts["from_period"] * system.periods + shifts["to_period"]).to_numpy()
    weighted = system.probabilities[shifts["scenario"]] * shifts["kw"].to_numpy()
    means = world.sum_by(cells, weighted, system.periods**2).reshape(system.periods, -1)
    start, end = np.nonzero(means)
    return pd.DataFrame({"from_period": start, "to_period": end, "kw": means[start, end]})


def _by_period(leaves: Ints, periods: int, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    grids = {"scenario": leaves[:, None], "period": np.arange(periods), **columns}
    shape = (len(leaves), periods)
    return pd.DataFrame({name: np.broadcast_to(grid, shape).ravel() + 0 for name, grid in grids.items()})


def _battery_table(system: System, leaves: Ints, batteries: Floats) -> pd.DataFrame:
    charge, discharge, energy = batteries.reshape(3, len(system.packs) * len(leaves), system.periods)
    unit, rates = system.unit_kw, system.rates
    columns = {"charge_kw": unit * charge, "discharge_kw": unit * discharge, "energy_kwh": unit * energy}
    columns["cost"] = rates["charge"] * charge + rates["discharge"] * discharge
    table = _by_period(np.tile(leaves, len(system.packs)), system.periods, columns)
    names = pd.array([pack.name for pack in system.packs], dtype="string")
    table.insert(1, "battery", names.repeat(len(leaves) * system.periods))
    return table


def _scenarios(system: System, leaves: Ints, flows: dict[str, Floats]) -> pd.DataFrame:
    def cost(rate: str, flow: str) -> Floats:
        return (system.rates[rate] * flows[flow]).sum(axis=1)

    parts = {
        "battery_cost": cost("charge", "charge") + cost("discharge", "discharge"),
        "capacity_cost": np.full(len(leaves), system.rates["capacity"] @ system.shiftable),
        "shift_cost": cost("shift", "postponed"),
        "backup_cost": cost("backup", "backup"),
        "spill_cost": cost("spill", "spill"),
    }
    probability = system.probabilities[leaves]
    return pd.DataFrame(
        {"scenario": leaves, "probability": probability, "cost": sum(parts.values()), **parts}
    )
