"""The robust counterpart in Pyomo. Volumes are never negative, so each price's worst end is known."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from vppdecomp.assets.storage import AMPLE, Storage, add_storage
from vppdecomp.models.throughput.market import ThroughputMarket


def build(market: ThroughputMarket) -> Any:
    model = pyo.ConcreteModel()
    model.battery = pyo.Block(list(market.storages))
    for name, stated in market.storages.items():
        block, storage = model.battery[name], market.usable(stated)
        _add_trades(block, market)
        if market.settings.turns_each_step:
            _add_step_directions(block, market, storage)
            _add_step_energy(block, market, storage)
        else:
            _add_period_modes(block, market, storage)
            _add_period_energy(block, market, storage)
        _cap_throughput(block, market, storage)
    profit = sum(_worst_profit(block, market) for block in model.battery.values())
    model.net_present_value = pyo.Objective(expr=market.present_value * profit, sense=pyo.maximize)
    return model


def _add_trades(block: Any, market: ThroughputMarket) -> None:
    periods, steps = range(market.periods), range(market.steps)
    most_regulation = None if market.settings.market.regulation else 0
    block.discharging = pyo.Var(periods, domain=pyo.Binary)
    block.buy = pyo.Var(periods, domain=pyo.NonNegativeReals)
    block.sell = pyo.Var(periods, domain=pyo.NonNegativeReals)
    block.up = pyo.Var(steps, bounds=(0, most_regulation))
    block.down = pyo.Var(steps, bounds=(0, most_regulation))


def _add_period_modes(block: Any, market: ThroughputMarket, storage: Storage) -> None:
    steps, each = range(market.steps), market.timeline.steps

    @block.Constraint(steps)
    def limit_discharge(block: Any, k: int) -> Any:
        return block.sell[k // each] + block.up[k] <= storage.discharge_mw * block.discharging[k // each]

    @block.Constraint(steps)
    def limit_charge(block: Any, k: int) -> Any:
        return block.buy[k // each] + block.down[k] <= storage.charge_mw * (1 - block.discharging[k // each])


def _add_period_energy(block: Any, market: ThroughputMarket, storage: Storage) -> None:
    """Energy moves one way in a period, so limits at the periods' ends hold at every step."""
    periods, hours = range(market.periods), market.timeline.step_hours
    block.energy = pyo.Var(periods, bounds=(storage.min_mwh, storage.max_mwh))

    @block.Constraint(periods)
    def balance_energy(block: Any, t: int) -> Any:
        before = block.energy[t - 1] if t else storage.initial_mwh
        flows = _mean(market, block.buy, block.down, t), _mean(market, block.sell, block.up, t)
        return block.energy[t] == before + storage.gain(*flows, hours)

    block.return_to_initial_level = pyo.Constraint(expr=block.energy[periods[-1]] == storage.initial_mwh)


def _mean(market: ThroughputMarket, bid: Any, regulation: Any, t: int) -> Any:
    each = market.timeline.steps
    return bid[t] + sum(regulation[k] for k in range(t * each, (t + 1) * each)) / each


def _add_step_directions(block: Any, market: ThroughputMarket, storage: Storage) -> None:
    """A period buys or sells, and each of its steps regulates up or down, whichever the period does."""
    block.regulating_up = pyo.Var(range(market.steps), domain=pyo.Binary)
    block.limit_trades = rows = pyo.ConstraintList()
    for t, selling in block.discharging.items():
        rows.add(block.sell[t] <= storage.discharge_mw * selling)
        rows.add(block.buy[t] <= storage.charge_mw * (1 - selling))
    for k, upward in block.regulating_up.items():
        t = k // market.timeline.steps
        rows.add(block.up[k] <= storage.discharge_mw * upward)
        rows.add(block.down[k] <= storage.charge_mw * (1 - upward))
        rows.add(block.sell[t] + block.up[k] <= storage.discharge_mw)
        rows.add(block.buy[t] + block.down[k] <= storage.charge_mw)


def _add_step_energy(block: Any, market: ThroughputMarket, storage: Storage) -> None:
    """Only the net of a step's trades flows through the battery, and bears its losses."""
    block.store = store = pyo.Block()
    hours = market.timeline.real_time_hours
    add_storage(store, storage.with_usable_power(hours), market.steps, hours)
    if storage.charge_efficiency == storage.discharge_efficiency == 1:
        # With no losses, flowing both ways at once changes nothing.
        store.charging.domain = pyo.UnitInterval

    @block.Constraint(range(market.steps))
    def net_trades(block: Any, k: int) -> Any:
        t = k // market.timeline.steps
        net = block.buy[t] + block.down[k] - block.sell[t] - block.up[k]
        return store.charge[k] - store.discharge[k] == net


def _cap_throughput(block: Any, market: ThroughputMarket, storage: Storage) -> None:
    hours = market.timeline.step_hours
    if market.allowed_mwh <= AMPLE * storage.discharge_mw * hours * market.periods:
        delivered = hours * sum(_mean(market, block.sell, block.up, t) for t in range(market.periods))
        block.cap_throughput = pyo.Constraint(expr=delivered <= market.allowed_mwh)


def _worst_profit(block: Any, market: ThroughputMarket) -> Any:
    low, high = ({price: market.interval(price)[end] for price in market.nominal} for end in (0, 1))
    hours, step_hours = market.timeline.step_hours, market.timeline.real_time_hours
    earnings = [(block.sell, hours * low["sell"]), (block.buy, -hours * high["buy"])]
    if market.settings.market.regulation:
        earnings += [
            (block.up, step_hours * (low["up_capacity"] + low["up_energy"])),
            (block.down, step_hours * (low["down_capacity"] - high["down_energy"])),
        ]
    return sum(float(rate) * volume[k] for volume, rates in earnings for (k,), rate in np.ndenumerate(rates))
