"""The robust counterpart in Pyomo. Volumes are never negative, so each price's worst end is known."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from vppdecomp.assets.storage import Storage
from vppdecomp.models.throughput.market import Market


def build(market: Market) -> Any:
    model = pyo.ConcreteModel()
    model.battery = pyo.Block(list(market.storages))
    for name, storage in market.storages.items():
        _add_trades(model.battery[name], market, storage)
        _add_energy(model.battery[name], market, storage)
    profit = sum(_worst_profit(block, market) for block in model.battery.values())
    model.net_present_value = pyo.Objective(expr=market.present_value * profit, sense=pyo.maximize)
    return model


def _add_trades(block: Any, market: Market, storage: Storage) -> None:
    periods, steps, each = range(market.periods), range(market.steps), market.timeline.steps
    most_regulation = None if market.settings.market.regulation else 0
    block.discharging = pyo.Var(periods, domain=pyo.Binary)
    block.buy = pyo.Var(periods, domain=pyo.NonNegativeReals)
    block.sell = pyo.Var(periods, domain=pyo.NonNegativeReals)
    block.up = pyo.Var(steps, bounds=(0, most_regulation))
    block.down = pyo.Var(steps, bounds=(0, most_regulation))

    @block.Constraint(steps)
    def limit_discharge(block: Any, k: int) -> Any:
        return block.sell[k // each] + block.up[k] <= storage.discharge_mw * block.discharging[k // each]

    @block.Constraint(steps)
    def limit_charge(block: Any, k: int) -> Any:
        return block.buy[k // each] + block.down[k] <= storage.charge_mw * (1 - block.discharging[k // each])


def _add_energy(block: Any, market: Market, storage: Storage) -> None:
    """Energy moves one way in a period, so limits at the periods' ends hold at every step."""
    periods, each, hours = range(market.periods), market.timeline.steps, market.timeline.step_hours
    block.energy = pyo.Var(periods, bounds=(storage.min_mwh, storage.max_mwh))

    def mean(bid: Any, regulation: Any, t: int) -> Any:
        return bid[t] + sum(regulation[k] for k in range(t * each, (t + 1) * each)) / each

    @block.Constraint(periods)
    def balance_energy(block: Any, t: int) -> Any:
        before = block.energy[t - 1] if t else storage.initial_mwh
        gain = storage.gain(mean(block.buy, block.down, t), mean(block.sell, block.up, t), hours)
        return block.energy[t] == before + gain

    block.return_to_initial_level = pyo.Constraint(expr=block.energy[periods[-1]] == storage.initial_mwh)
    life = market.settings.lifetime
    if life.throughput_mwh is not None:
        delivered = hours * sum(mean(block.sell, block.up, t) for t in periods)
        allowed = life.throughput_mwh / (life.years * market.repeats_a_year)
        block.cap_throughput = pyo.Constraint(expr=delivered <= allowed)


def _worst_profit(block: Any, market: Market) -> Any:
    low, high = ({price: market.interval(price)[end] for price in market.nominal} for end in (0, 1))
    hours, step_hours = market.timeline.step_hours, market.timeline.real_time_hours
    earnings = [(block.sell, hours * low["sell"]), (block.buy, -hours * high["buy"])]
    if market.settings.market.regulation:
        earnings += [
            (block.up, step_hours * (low["up_capacity"] + low["up_energy"])),
            (block.down, step_hours * (low["down_capacity"] - high["down_energy"])),
        ]
    return sum(float(rate) * volume[k] for volume, rates in earnings for (k,), rate in np.ndenumerate(rates))
