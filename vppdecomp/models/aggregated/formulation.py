"""The robust counterpart in Pyomo. Bids are constant in a period, so it needs no variable for each step."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from vppdecomp.models.aggregated.portfolio import Asset, Portfolio
from vppdecomp.models.aggregated.settings import TradingBattery, WindFarm


def build(portfolio: Portfolio) -> Any:
    model, settings = pyo.ConcreteModel(), portfolio.settings
    model.battery = pyo.Block([battery.name for battery in settings.battery])
    model.wind = pyo.Block([farm.name for farm in settings.wind])
    profits = [_add_battery(model.battery[battery.name], portfolio, battery) for battery in settings.battery]
    profits += [_add_farm(model.wind[farm.name], portfolio, farm) for farm in settings.wind]
    model.profit = pyo.Objective(expr=sum(profits), sense=pyo.maximize)
    return model


def _add_battery(block: Any, portfolio: Portfolio, battery: TradingBattery) -> Any:
    periods = range(portfolio.periods)
    _add_modes(block, periods)
    block.charging, block.discharging = pyo.Block(), pyo.Block()
    most_in = [battery.charge_mw * (1 - block.mode[t]) for t in periods]
    most_out = [battery.discharge_mw * block.mode[t] for t in periods]
    profit = _add_offer(block.charging, portfolio, battery, "charging", most_in)
    profit += _add_offer(block.discharging, portfolio, battery, "discharging", most_out)
    _add_energy_paths(block, portfolio, battery)
    return profit


def _add_modes(block: Any, periods: range) -> None:
    """`mode` is 1 while discharging. It is whole because its running count is.

    The relaxation gains by splitting the count, which no branch on one period's mode prevents: another period
    takes over the fraction. Branching on counts closes the gap in a few nodes.
    """
    block.mode = pyo.Var(periods, bounds=(0, 1))
    block.count = pyo.Var(periods, domain=pyo.Integers, bounds=lambda _, t: (0, t + 1))
    block.count_modes = pyo.Constraint(
        periods, rule=lambda b, t: b.count[t] == (b.count[t - 1] if t else 0) + b.mode[t]
    )


def _add_farm(block: Any, portfolio: Portfolio, farm: WindFarm) -> Any:
    return _add_offer(block, portfolio, farm, "wind", portfolio.firm_wind(farm.name).tolist())


def _add_offer(block: Any, portfolio: Portfolio, asset: Asset, side: str, most: list[Any]) -> Any:
    """Adds `energy` and `reserve`, and returns their worst profit."""
    periods, added = range(portfolio.periods), portfolio.added_flow(side)
    block.energy = pyo.Var(periods, domain=pyo.NonNegativeReals)
    block.reserve = pyo.Var(periods, bounds=(0, None if added else 0))
    block.limit_power = pyo.Constraint(periods, rule=lambda b, t: b.energy[t] + b.reserve[t] <= most[t])
    if added < 0 or side == "wind" or portfolio.settings.market.two_sided_reserve:
        block.back_reserve_with_bid = pyo.Constraint(periods, rule=lambda b, t: b.reserve[t] <= b.energy[t])
    if asset.ramp_mw is not None:
        _add_ramps(block, portfolio, asset.ramp_mw)
    hours, price = portfolio.timeline.step_hours, portfolio.prices["day_ahead"]
    for_energy = hours * ((-price if side == "charging" else price) - asset.marginal_cost)
    for_reserve = np.zeros(portfolio.periods)
    if added:
        margin = portfolio.prices[portfolio.settings.directions[side]] - added * asset.marginal_cost
        worst = np.where(margin > 0, portfolio.least_share * margin, margin)
        for_reserve = hours * (
            portfolio.prices["reserve"] + worst.reshape(portfolio.periods, -1).mean(axis=1)
        )
    return sum(
        float(for_energy[t]) * block.energy[t] + float(for_reserve[t]) * block.reserve[t] for t in periods
    )


def _add_ramps(block: Any, portfolio: Portfolio, ramp: float) -> None:
    """The paper's rows, which allow for reserve that swings from one direction to the other."""
    periods = range(portfolio.periods)
    energy, reserve = block.energy, block.reserve
    block.ramp_down = pyo.Constraint(periods[1:], rule=lambda _, t: energy[t - 1] - energy[t] <= ramp)
    block.ramp_reserve = pyo.Constraint(periods[1:], rule=lambda _, t: reserve[t] + reserve[t - 1] <= ramp)
    block.ramp_up = pyo.Constraint(
        periods[1:], rule=lambda _, t: energy[t] - energy[t - 1] + reserve[t] + reserve[t - 1] <= ramp
    )
    if portfolio.timeline.steps > 1:
        block.ramp_inside_period = pyo.Constraint(periods, rule=lambda _, t: 2 * reserve[t] <= ramp)


def _add_energy_paths(block: Any, portfolio: Portfolio, battery: TradingBattery) -> None:
    periods, storage = range(portfolio.periods), battery.storage
    paths = ("lowest", "highest")
    block.level = pyo.Var(paths, periods, bounds=(storage.min_mwh, storage.max_mwh))

    def flow(side: str, path: str, t: int) -> Any:
        fills = portfolio.settings.directions.get(side) == "down"
        share = portfolio.least_share if fills == (path == "lowest") else 1.0
        offer = block.component(side)
        return offer.energy[t] + portfolio.added_flow(side) * share * offer.reserve[t]

    @block.Constraint(paths, periods)
    def balance_energy(block: Any, path: str, t: int) -> Any:
        before = block.level[path, t - 1] if t else storage.initial_mwh
        flows = flow("charging", path, t), flow("discharging", path, t)
        return block.level[path, t] == before + storage.gain(*flows, portfolio.timeline.step_hours)

    most = storage.initial_mwh if portfolio.settings.market.final_level == "initial" else storage.max_mwh
    block.reach_final_level = pyo.Constraint(
        expr=(storage.initial_mwh, block.level["lowest", periods[-1]], most)
    )
