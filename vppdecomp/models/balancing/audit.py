"""Checks a stored balancing plan against the case, without the solver's matrices."""

from typing import Any

import numpy as np
import pandas as pd

from vppdecomp.arrays import Floats
from vppdecomp.assets.checks import Checks
from vppdecomp.assets.storage import check_storage
from vppdecomp.engine.ranks.agreement import disagreement
from vppdecomp.engine.ranks.world import World
from vppdecomp.models.balancing.system import LEAST_SURPLUS, System
from vppdecomp.models.base import Audit, Tables


def audit(system: System, tables: Tables, world: World) -> Audit:
    return _Auditor(system, tables, world).run()


class _Auditor:
    """Power is compared in the system's unit, so that the tolerance follows the size of the turbine."""

    def __init__(self, system: System, tables: Tables, world: World) -> None:
        self.system, self.tables, self.world = system, tables, world
        self.scenarios = tables["scenarios"].sort_values("scenario")
        self.leaves = self.scenarios["scenario"].to_numpy(dtype=np.int64)
        self.probabilities = system.probabilities[self.leaves]
        unit = "" if system.unit_kw == 1 else f" (in units of {system.unit_kw:g} kW)"
        self.checks = Checks(lambda at: self._locate(at) + unit * (len(at) > 1))
        self.surplus = system.errors(self.leaves)
        self.discharge = np.zeros_like(self.surplus)
        self.decisions: list[Floats] = []
        # Money for one unit of power over each step.
        self.price = system.price / 1000 * system.hours * system.unit_kw

    def run(self) -> Audit:
        count = self.world.sum(float(len(np.unique(self.leaves))))
        self.checks.equal("the number of scenarios", count, len(self.system.probabilities))
        self.checks.equal("probability", self.scenarios["probability"], self.probabilities)
        battery_cost, batteries = self._check_batteries()
        postponed = self._check_demand()
        backup, spill = self._check_balance()
        self._check_agreement()
        market = self.system.settings.market
        parts = {
            "battery_cost": battery_cost,
            "capacity_cost": market.capacity_ratio * self.price * self.system.shiftable + 0 * postponed,
            "shift_cost": market.shift_ratio * self.price * postponed,
            "backup_cost": market.backup_ratio * np.abs(self.price) * backup,
            "spill_cost": market.spill_ratio * np.abs(self.price) * spill,
        }
        cost = np.sum(list(parts.values()), axis=0)
        for name, values in (parts | {"cost": cost}).items():
            self.checks.equal(name, self.scenarios[name], values.sum(axis=1))
        energies = {"shifted": postponed, "backup": backup, "spilled": spill}
        energies["spilled_discharge"] = np.minimum(spill, self.discharge)
        if not market.discharge_while_spilling:
            self.checks.at_most("discharge that is spilled", energies["spilled_discharge"], 0)
        figures: dict[str, Any] = {
            "expected_cost": self._mean(cost),
            "cost_parts": {name: self._mean(values) for name, values in parts.items()},
            "batteries": batteries,
            "energy": {f"{name}_kwh": self._kwh(values) for name, values in energies.items()},
        }
        return Audit(figures["expected_cost"], self.checks.faults, figures)

    def _mean(self, values: Floats) -> float:
        return self.world.total(self.probabilities * values.sum(axis=1))

    def _kwh(self, power: Floats) -> float:
        return self._mean(power) * self.system.hours * self.system.unit_kw

    def _locate(self, at: tuple[int, ...]) -> str:
        return f"scenario {self.leaves[at[0]]}" + "".join(f", period {period}" for period in at[1:])

    def _grid(self, table: pd.DataFrame, column: str) -> Floats:
        """A column by leaf and step. A missing row shows as NaN, which fails every check."""
        grid = np.full(self.surplus.shape, np.nan)
        grid[np.searchsorted(self.leaves, table["scenario"]), table["period"]] = table[column]
        return grid / self.system.unit_kw

    def _check_batteries(self) -> tuple[Floats, dict[str, dict[str, float]]]:
        table, market = self.tables["batteries"], self.system.settings.market
        total, figures = np.zeros_like(self.surplus), {}
        for pack in self.system.packs:
            rows = table[table["battery"] == pack.name]
            charge, discharge, energy = (
                self._grid(rows, c) for c in ("charge_kw", "discharge_kw", "energy_kwh")
            )
            check_storage(self.checks, pack.name, pack.storage, charge, discharge, energy, self.system.hours)
            ways = (("charge", charge, pack.charge_ramp), ("discharge", discharge, pack.discharge_ramp))
            for way, power, ramp in ways:
                self.checks.at_most(f"the rise in {way} of {pack.name}", np.diff(power, prepend=0), ramp)
            cost = self.price * (market.discharge_ratio * discharge - market.charge_ratio * charge)
            total += cost
            self.surplus += discharge - charge
            self.discharge += discharge
            self.decisions += [charge, discharge]
            figures[pack.name] = {
                "cost": self._mean(cost),
                "charged_kwh": self._kwh(charge),
                "discharged_kwh": self._kwh(discharge),
            }
        return total, figures

    def _check_demand(self) -> Floats:
        system, table, checks = self.system, self.tables["shifts"], self.checks
        start, end = table["from_period"].to_numpy(), table["to_period"].to_numpy()
        rows, moved = np.searchsorted(self.leaves, table["scenario"]), table["kw"].to_numpy() / system.unit_kw
        delay = np.abs(end - start) if system.backward else end - start
        each = Checks(lambda at: f"scenario {self.leaves[rows[at[0]]]}, period {start[at[0]]}")
        each.between("the delay of moved demand, in steps,", delay, 1, system.delay)
        each.at_least("moved demand", moved, 0)
        checks.faults += each.faults
        postponed, arriving = np.zeros_like(self.surplus), np.zeros_like(self.surplus)
        np.add.at(postponed, (rows, start), moved)
        np.add.at(arriving, (rows, end), moved)
        checks.at_most("postponed demand", postponed, system.shiftable)
        checks.at_most("arriving demand", arriving, system.most_arriving)
        self._check_load(postponed, arriving)
        for name, values in (("postponed", postponed), ("arriving", arriving)):
            checks.equal(
                f"scheduled {name} demand", self._grid(self.tables["schedules"], f"{name}_kw"), values
            )
        self.surplus += postponed - system.supplies_arrivals * arriving
        return postponed

    def _check_load(self, postponed: Floats, arriving: Floats) -> None:
        system, demand = self.system, self.system.settings.demand
        if demand is None:
            return
        if not demand.shift_in_surplus:
            in_surplus = system.errors(self.leaves) > LEAST_SURPLUS
            self.checks.at_most("demand postponed in a surplus", postponed * in_surplus, 0)
        if demand.max_kw is not None:
            load = system.unshifted_load - postponed + arriving
            self.checks.at_most("the load", load, demand.max_kw / system.unit_kw)

    def _check_balance(self) -> tuple[Floats, Floats]:
        backup, spill = (self._grid(self.tables["schedules"], name) for name in ("backup_kw", "spill_kw"))
        self.checks.at_least("backup or spill", np.minimum(backup, spill), 0)
        self.checks.equal("the imbalance", self.surplus + backup - spill, 0)
        self.decisions += [backup, spill]
        return backup, spill

    def _check_agreement(self) -> None:
        """All leaves under a node, on whatever rank, take the same decisions there, destinations included."""
        system, shifts = self.system, self.tables["shifts"]
        decisions = np.nan_to_num(np.stack(self.decisions, axis=-1))
        rows, start = np.searchsorted(self.leaves, shifts["scenario"]), shifts["from_period"].to_numpy()
        end, moved = shifts["to_period"].to_numpy(), shifts["kw"].to_numpy() / system.unit_kw
        for step, nodes in enumerate(system.nodes.T):
            sent, leaving = np.zeros_like(self.surplus), start == step
            np.add.at(sent, (rows[leaving], end[leaving]), moved[leaving])
            taken = np.hstack([decisions[:, step], sent])
            spread = disagreement(nodes[self.leaves], taken, nodes.max() + 1, self.world).max(axis=1)
            checks = Checks(lambda at: f"node {at[0]}")
            checks.at_most(f"anticipation: the spread of decisions in period {step}", spread, 0)
            self.checks.faults += checks.faults if self.world.is_root else []
