"""Signals, load and PV against a `multimarket` schedule."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from vppdecomp.arrays import Floats
from vppdecomp.assets.storage import add_storage
from vppdecomp.engine.problem.template import Template
from vppdecomp.models.base import Tables
from vppdecomp.models.budgets import BudgetSet
from vppdecomp.models.multimarket.day import MarketDay, Stretch
from vppdecomp.models.multimarket.guarantee import nominal_power
from vppdecomp.models.multimarket.history import QUANTITIES, RANGES, samples_in_period
from vppdecomp.models.multimarket.settlement import charges, operate
from vppdecomp.studies.evaluate.stress_test.target import (
    Limit,
    OwnSeriesSpec,
    Realisation,
    Replay,
    Target,
    energy_margins,
    maximiser,
    solution_of,
)

_SWING_SAMPLES = 120


class MultimarketTarget(Target):
    def __init__(self, model: Any, tables: Tables) -> None:
        day: MarketDay = model.day
        self._day, self._schedule = day, day.stored_schedule(tables)
        self.storages, self.hours = {day.battery.name: day.storage}, day.periods * day.hours
        self.known = tuple(day.prices)
        self.sets = day.sets | {
            name: BudgetSet.box(price, price, price) for name, price in day.prices.items()
        }

    def replay(self, realisation: Realisation) -> Replay:
        day, storage, name = self._day, self._day.storage, self._day.battery.name
        operation = operate(day, self._schedule, realisation, storage.initial_mwh, stop_at_limits=False)
        bill = charges(day, self._schedule, operation, realisation)
        cost = bill["energy_charge"] - bill["ancillary_revenue"] + bill["wear_cost"]
        margins = energy_margins(name, storage, operation.energy_mwh)
        steered = [stretch.free.stop for stretch in day.stretches]
        room = np.minimum(storage.charge_mw - operation.power_mw, storage.discharge_mw + operation.power_mw)
        margins[Limit(name, "power", "MW")] = float(np.delete(room, steered, axis=0).min(initial=np.inf))
        for stretch in day.stretches:
            margins[Limit(name, f"power for the {stretch.role}", "MW")] = float(room[stretch.free.stop, 0])
        energy = {name: operation.energy_mwh[:, -1]}
        return Replay(cost + day.settings.tariff.demand * bill["peak_mw"], margins, energy)

    def extreme_value(self, *, worst: bool) -> Realisation:
        """Of load and PV. The objective takes the signal and the reserve's use at their nominal values."""
        if not worst:
            return self.nominal | self._cheapest_site()
        day, tariff, tried = self._day, self._day.settings.tariff, []
        for peak in np.eye(day.periods):
            weights = tariff.energy * day.hours + tariff.demand * peak
            site = {"load": maximiser(day.sets["load"], weights), "pv": maximiser(day.sets["pv"], -weights)}
            tried.append(self.nominal | site)
        # In case the site exports all day, and so has no peak to pay for.
        weights = np.full(day.periods, tariff.energy)
        site = {"load": maximiser(day.sets["load"], weights), "pv": maximiser(day.sets["pv"], -weights)}
        return max([*tried, self.nominal | site], key=lambda realisation: self.replay(realisation).value)

    def _cheapest_site(self) -> dict[str, Floats]:
        day, model = self._day, pyo.ConcreteModel()
        periods, power = range(day.periods), nominal_power(day, self._schedule).tolist()
        load, pv = (_add_member(model, name, day.sets[name]) for name in ("load", "pv"))
        model.peak = pyo.Var(domain=pyo.NonNegativeReals)
        model.find_peak = pyo.Constraint(periods, rule=lambda m, t: m.peak >= power[t] + load[t] - pv[t])
        energy, tariff = day.hours * sum(load[t] - pv[t] for t in periods), day.settings.tariff
        model.cost = pyo.Objective(expr=tariff.energy * energy + tariff.demand * model.peak)
        template = Template(model)
        solution = solution_of(template.program())
        return {"load": solution[template.columns(load)], "pv": solution[template.columns(pv)]}

    def extreme_levels(self) -> Iterator[tuple[str, Realisation]]:
        """Exact for the true losses, which the plan only bounds: a binary chooses each period's direction."""
        for stretch in self._day.stretches:
            if not any(offer[stretch.free].any() for offer in self._schedule[1:]):
                continue
            model = self._stretch_model(stretch)
            template = Template(model)
            program, levels = template.program(), template.columns(model.battery.energy)
            columns = {share: template.columns(model.component(f"values_of_{share}")) for share in RANGES}
            for t, column in zip(stretch.free, levels, strict=True):
                for name, sign in (("lowest", 1.0), ("highest", -1.0)):
                    aimed = replace(program, cost=sign * (np.arange(template.width) == column))
                    # Burning energy never raises a level, so the highest needs no binaries.
                    solution = solution_of(aimed if sign > 0 else aimed.relaxed())
                    shares = {share: solution[places] for share, places in columns.items()}
                    yield f"{name} energy in period {t}", self.nominal | shares

    def _stretch_model(self, stretch: Stretch) -> Any:
        day, model, free = self._day, pyo.ConcreteModel(), stretch.free
        signal, use = (_add_member(model, name, day.sets[name]) for name in RANGES)
        setpoint, regulation, reserve = (power.tolist() for power in self._schedule)
        boundless = replace(day.storage, min_mwh=-np.inf, max_mwh=np.inf, initial_mwh=0.0, final_mwh=None)
        model.battery = pyo.Block()
        add_storage(model.battery, boundless, len(free), day.hours)
        least = self._schedule.power(day.sets["signal"].upper, day.sets["reserve_use"].upper)
        most = self._schedule.power(day.sets["signal"].lower, day.sets["reserve_use"].lower)
        model.follow_signal = pyo.ConstraintList()
        for k, t in enumerate(free):
            charge, discharge, charging = (
                model.battery.component(name)[k] for name in ("charge", "discharge", "charging")
            )
            model.follow_signal.add(
                charge - discharge == setpoint[t] - regulation[t] * signal[t] - reserve[t] * use[t]
            )
            model.follow_signal.add(charge <= float(max(most[t], 0)) * charging)
            model.follow_signal.add(discharge <= float(max(-least[t], 0)) * (1 - charging))
        model.battery.limit_charge.deactivate()
        model.battery.limit_discharge.deactivate()
        model.level = pyo.Objective(expr=model.battery.energy[0])
        return model

    def with_swings(self, realisation: Realisation) -> Iterator[tuple[str, Realisation]]:
        """Each period is spent at one end of the range and then at the other, with the same mean."""
        if not any(offer.any() for offer in self._schedule[1:]):
            return
        swung = {}
        for name, (least, most) in RANGES.items():
            at_top = _SWING_SAMPLES * (realisation[name][:, None] - least) / (most - least)
            swung[name] = least + (most - least) * np.clip(at_top - np.arange(_SWING_SAMPLES), 0, 1)
        yield "discharging first", {**realisation, **swung}
        yield "charging first", {**realisation, **{name: values[:, ::-1] for name, values in swung.items()}}

    def readable(self) -> dict[str, OwnSeriesSpec]:
        horizon = self._day.settings.horizon
        return {
            name: OwnSeriesSpec((name,), quantity, horizon.length * samples_in_period(name, horizon))
            for name, quantity in QUANTITIES.items()
        }

    def series_of(self, model: Any) -> Realisation:
        happened = {name: model.day.history.on(name, model.day.date) for name in self.sets}
        return {name: values.ravel() for name, values in happened.items() if values is not None}

    def notes(self) -> Iterator[str]:
        if self._day.strategy == "rlabs":
            yield (
                "The promised cost covers load and PV, with the signal at its nominal value; "
                "the sampled and replayed costs vary the signal too."
            )
        else:
            yield f"The {self._day.strategy} strategy is priced at the mean forecast, with no worst case."


def _add_member(model: Any, name: str, found: BudgetSet) -> Any:
    places = range(len(found))
    member = pyo.Var(places, bounds=lambda _, t: (float(found.lower[t]), float(found.upper[t])))
    model.add_component(f"values_of_{name}", member)

    def budget(_: Any, t: int) -> Any:
        return (
            float(found.budget_lower[t]),
            sum(member[k] for k in range(t + 1)),
            float(found.budget_upper[t]),
        )

    model.add_component(f"budget_of_{name}", pyo.Constraint(places, rule=budget))
    return member
