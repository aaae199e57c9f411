"""The day in Pyomo: a nominal path that is priced, and energy bounds that hold for the whole set."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from vppdecomp.assets.storage import add_storage
from vppdecomp.models.budgets import BudgetSet
from vppdecomp.models.multimarket.day import RESERVE_STRAY, SIGNAL_STRAY, MarketDay, Stretch
from vppdecomp.models.multimarket.rule import follow_rule


def build(day: MarketDay) -> Any:
    model, periods = pyo.ConcreteModel(), range(day.periods)
    model.battery = pyo.Block()
    add_storage(model.battery, day.usable, day.periods, day.hours)
    # Charging and discharging at once only burns energy, which needs a binary only where it costs nothing.
    price = day.settings.tariff.energy
    if price > 0 or (price == 0 and day.battery.wear_cost > 0):
        model.battery.charging.domain = pyo.UnitInterval
    model.power = pyo.Expression(periods, rule=lambda m, t: m.battery.charge[t] - m.battery.discharge[t])
    _add_call(model, day)
    _add_offers(model, day)
    if day.strategy == "rule":
        power = follow_rule(day, day.storage.initial_mwh)[0].tolist()
        model.follow_rule = pyo.Constraint(periods, rule=lambda m, t: m.power[t] == power[t])
    if day.strategy == "rlabs":
        model.stretch = pyo.Block([stretch.role for stretch in day.stretches if stretch.free])
        for stretch in day.stretches:
            if stretch.free:
                _add_bounds(model.stretch[stretch.role], model, day, stretch)
    _add_cost(model, day)
    return model


def _add_call(model: Any, day: MarketDay) -> None:
    battery, storage = model.battery, day.storage
    model.answer_call = pyo.Constraint(day.called, rule=lambda m, t: m.power[t] == -storage.discharge_mw)
    if day.called.start:
        model.be_full_at_call = pyo.Constraint(expr=battery.energy[day.called.start - 1] == storage.max_mwh)


def _add_offers(model: Any, day: MarketDay) -> None:
    """The set-point is split between the two services, which makes each period's rows their convex hull."""
    free = [t for stretch in day.stretches for t in stretch.free]
    charge, discharge = (limits.tolist() for limits in day.offer_limits())
    signal, use = (day.sets[name].nominal.tolist() for name in ("signal", "reserve_use"))
    for service in ("regulation", "reserve"):
        most = [None if is_open else 0 for is_open in day.open_periods(service)]
        model.add_component(service, pyo.Var(range(day.periods), bounds=lambda _, t, most=most: (0, most[t])))
    either = day.may_offer("regulation") and day.may_offer("reserve")
    model.regulating = pyo.Var(free, domain=pyo.Binary if either else pyo.UnitInterval)
    if not either:
        model.regulating.fix(int(day.may_offer("regulation")))
    model.regulation_setpoint, model.reserve_setpoint = pyo.Var(free), pyo.Var(free)
    model.setpoint = pyo.Expression(free, rule=lambda m, t: m.regulation_setpoint[t] + m.reserve_setpoint[t])
    model.limit_offers = pyo.ConstraintList()
    for t in free:
        chosen, regulation, reserve = model.regulating[t], model.regulation[t], model.reserve[t]
        model.limit_offers.add(model.regulation_setpoint[t] + regulation <= charge[t] * chosen)
        model.limit_offers.add(regulation - model.regulation_setpoint[t] <= discharge[t] * chosen)
        model.limit_offers.add(model.reserve_setpoint[t] <= charge[t] * (1 - chosen))
        model.limit_offers.add(reserve - model.reserve_setpoint[t] <= discharge[t] * (1 - chosen))

    @model.Constraint(free)
    def follow_nominal_signal(m: Any, t: int) -> Any:
        return m.power[t] == m.setpoint[t] - signal[t] * m.regulation[t] - use[t] * m.reserve[t]


def _add_bounds(block: Any, model: Any, day: MarketDay, stretch: Stretch) -> None:
    storage, hours, free = day.storage, day.hours, stretch.free
    signal, use = day.sets["signal"], day.sets["reserve_use"]
    _add_most_discharge(block, model, day, free)
    block.lowest = pyo.Var(free, bounds=(storage.min_mwh, None))
    block.highest = pyo.Var(free, bounds=(None, storage.max_mwh))
    block.multipliers = pyo.VarList(domain=pyo.NonNegativeReals)
    block.dual_rows, block.bound_energy = pyo.ConstraintList(), pyo.ConstraintList()
    loss = 1 / storage.discharge_efficiency - storage.charge_efficiency
    for t in free:
        past = range(free.start, t + 1)
        planned = sum(model.setpoint[k] for k in past)
        drained = _most(block, signal, model.regulation, past) + _most(block, use, model.reserve, past)
        filled = _most(block, signal.negated, model.regulation, past)
        filled += _most(block, use.negated, model.reserve, past)
        lost = loss * sum(block.regulation_discharge[k] + block.reserve_discharge[k] for k in past)
        least_gain = storage.charge_efficiency * (planned - drained) - lost
        most_gain = day.upper_slope(stretch) * (planned + filled)
        block.bound_energy.add(block.lowest[t] <= stretch.start_mwh + hours * least_gain)
        block.bound_energy.add(block.highest[t] >= stretch.start_mwh + hours * most_gain)
    least, most = np.clip(day.recoverable(stretch), storage.min_mwh, storage.max_mwh).tolist()
    block.charge_to_target = pyo.Constraint(expr=block.lowest[free[-1]] >= least)
    block.discharge_to_target = pyo.Constraint(expr=block.highest[free[-1]] <= most)
    if day.settings.market.cover_swings:
        _add_swing_margins(block, model, day, stretch)


def _most(block: Any, shares: BudgetSet, offer: Any, past: range) -> Any:
    """An expression whose least value is the largest sum of share times offer in the set: its dual.

    With c the running sum, sum a[k] (c[k] − c[k−1]) = sum x[k] share[k] + sum (y[k] − y[k+1]) c[k] for any
    split a = x + y. Each factor is then bounded by its own limits, and some split makes that exact.
    """
    if all(offer[k].ub == 0 for k in past):
        return 0.0
    before = float(shares.budget_upper[past.start - 1]) if past.start else 0.0
    if np.all(before + np.cumsum(shares.upper[past]) <= shares.budget_upper[past] + 1e-12):
        return sum(float(shares.upper[k]) * offer[k] for k in past)
    terms, carried = [], {}
    for k in past:
        up, down = block.multipliers.add(), block.multipliers.add()
        terms.append(float(shares.upper[k]) * up - float(shares.lower[k]) * down)
        carried[k] = offer[k] - up + down
    for k in range(max(past.start - 1, 0), past.stop):
        up, down = block.multipliers.add(), block.multipliers.add()
        terms.append(float(shares.budget_upper[k]) * up - float(shares.budget_lower[k]) * down)
        block.dual_rows.add(up - down == carried.get(k, 0) - carried.get(k + 1, 0))
    return sum(terms)


def _add_most_discharge(block: Any, model: Any, day: MarketDay, free: range) -> None:
    """Bounds a period's mean discharge. With swings, the worst signal spends the period at its two ends."""
    block.regulation_discharge = pyo.Var(free, domain=pyo.NonNegativeReals)
    block.reserve_discharge = pyo.Var(free, domain=pyo.NonNegativeReals)
    block.bound_discharge = pyo.ConstraintList()
    for t in free:
        signal, use = (float(day.limits[name].upper[t]) for name in ("signal", "reserve_use"))
        for service, mean, at_top in (("regulation", signal, (1 + signal) / 2), ("reserve", use, use)):
            discharge, offer = block.component(f"{service}_discharge")[t], model.component(service)[t]
            setpoint = model.component(f"{service}_setpoint")[t]
            block.bound_discharge.add(discharge >= mean * offer - setpoint)
            if day.settings.market.cover_swings:
                block.bound_discharge.add(discharge >= at_top * (offer - setpoint))


def _add_swing_margins(block: Any, model: Any, day: MarketDay, stretch: Stretch) -> None:
    storage = day.storage
    block.keep_swing_margin = pyo.ConstraintList()
    for t in stretch.free:
        stray = day.hours * (SIGNAL_STRAY * model.regulation[t] + RESERVE_STRAY * model.reserve[t])
        for k in (t - 1, t):
            lowest, highest = (
                path[k] if k in stretch.free else stretch.start_mwh for path in (block.lowest, block.highest)
            )
            block.keep_swing_margin.add(lowest - stray / storage.discharge_efficiency >= storage.min_mwh)
            block.keep_swing_margin.add(highest + stray * day.upper_slope(stretch) <= storage.max_mwh)


def _add_cost(model: Any, day: MarketDay) -> None:
    periods, tariff, battery = range(day.periods), day.settings.tariff, model.battery
    site_mwh, site_mw = day.site_demand()
    model.peak = pyo.Var(domain=pyo.NonNegativeReals)
    model.find_peak = pyo.Constraint(periods, rule=lambda m, t: m.peak >= m.power[t] + float(site_mw[t]))
    regulation, reserve = (day.prices[f"{service}_price"].tolist() for service in ("regulation", "reserve"))
    hourly = sum(
        tariff.energy * model.power[t]
        + day.battery.wear_cost * (battery.charge[t] + battery.discharge[t])
        - regulation[t] * model.regulation[t]
        - reserve[t] * model.reserve[t]
        for t in periods
    )
    restoring = day.restoring_cost(day.storage.initial_mwh, battery.energy[periods[-1]])
    model.cost = pyo.Objective(
        expr=day.hours * hourly + tariff.energy * site_mwh + tariff.demand * model.peak + restoring
    )
