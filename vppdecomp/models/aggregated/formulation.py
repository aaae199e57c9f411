"""The robust counterpart in Pyomo. Bids are constant in a period, so only backup has a variable for each step."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from vppdecomp.assets.storage import AMPLE
from vppdecomp.models.aggregated.portfolio import Asset, Portfolio
from vppdecomp.models.aggregated.settings import TradingBattery, WindFarm


def build(portfolio: Portfolio) -> Any:
    model, settings = pyo.ConcreteModel(), portfolio.settings
    model.battery = pyo.Block([battery.name for battery in settings.battery])
    model.wind = pyo.Block([farm.name for farm in settings.wind])
    model.backup = pyo.Var(portfolio.backup_pairs, range(portfolio.steps), domain=pyo.NonNegativeReals)

    def backup(name: str) -> list[Any]:
        pairs = [pair for pair in portfolio.backup_pairs if name in pair]
        return [sum(model.backup[(*pair, k)] for pair in pairs) for k in range(portfolio.steps) if pairs]

    profits = [_add_battery(model.battery[b.name], portfolio, b, backup(b.name)) for b in settings.battery]
    profits += [_add_farm(model.wind[f.name], portfolio, f, backup(f.name)) for f in settings.wind]
    _tie_backup_to_modes(model, portfolio)
    model.profit = pyo.Objective(expr=sum(profits), sense=pyo.maximize)
    return model


def _add_battery(block: Any, portfolio: Portfolio, battery: TradingBattery, backup: list[Any]) -> Any:
    """`backup` has what it holds for all farms in each step, or is empty."""
    periods = range(portfolio.periods)
    _add_modes(block, periods)
    block.charging, block.discharging = pyo.Block(), pyo.Block()
    most_in = _power_limits(
        block.charging, portfolio, battery, "charging", [1 - block.mode[t] for t in periods]
    )
    most_out = _power_limits(
        block.discharging, portfolio, battery, "discharging", [block.mode[t] for t in periods]
    )
    profit = _add_offer(block.charging, portfolio, battery, "charging", most_in)
    profit += _add_offer(block.discharging, portfolio, battery, "discharging", most_out)
    _add_energy_paths(block, portfolio, battery, backup)
    each = portfolio.timeline.steps
    _add_backup_rows(block.discharging, portfolio, [most_out[k // each] - mw for k, mw in enumerate(backup)])
    return profit - portfolio.backup_rate(battery) * sum(backup)


def _power_limits(
    block: Any, portfolio: Portfolio, battery: TradingBattery, side: str, in_mode: list[Any]
) -> list[Any]:
    """With a least power, a side that is in its mode still chooses between `running` and standing idle."""
    least, most = battery.power_range(side)[0], portfolio.most_power(battery, side)
    if not least:
        return [most * mode for mode in in_mode]
    periods = range(len(in_mode))
    block.running = pyo.Var(periods, domain=pyo.Binary)
    block.run_in_mode = pyo.Constraint(periods, rule=lambda b, t: b.running[t] <= in_mode[t])
    return [most * block.running[t] for t in periods]


def _add_backup_rows(offer: Any, portfolio: Portfolio, most: list[Any]) -> None:
    """Backup adds to what a farm may offer in a step, and takes from what a battery may."""
    each = portfolio.timeline.steps
    offer.limit_step_power = pyo.Constraint(
        range(len(most)), rule=lambda b, k: b.energy[k // each] + b.reserve[k // each] <= most[k]
    )


def _tie_backup_to_modes(model: Any, portfolio: Portfolio) -> None:
    """A farm seldom lacks as much as a battery can give, so these rows are tighter than the power limit."""
    each = portfolio.timeline.steps
    lacking = {
        name: (portfolio.most_offer(name).repeat(each) - portfolio.wind_range(name)[0]).tolist()
        for name in portfolio.wind
    }

    @model.Constraint(model.backup.index_set())
    def back_up_while_discharging(model: Any, battery: str, farm: str, k: int) -> Any:
        return model.backup[battery, farm, k] <= lacking[farm][k] * model.battery[battery].mode[k // each]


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


def _add_farm(block: Any, portfolio: Portfolio, farm: WindFarm, backup: list[Any]) -> Any:
    profit = _add_offer(block, portfolio, farm, "wind", portfolio.most_offer(farm.name).tolist())
    least_wind = portfolio.wind_range(farm.name)[0].tolist()
    _add_backup_rows(block, portfolio, [least_wind[k] + mw for k, mw in enumerate(backup)])
    return profit - portfolio.backup_rate(farm) * sum(backup)


def _add_offer(block: Any, portfolio: Portfolio, asset: Asset, side: str, most: list[Any]) -> Any:
    """Adds `energy` and `reserve`, and returns their worst profit."""
    periods, added = range(portfolio.periods), portfolio.added_flow(side)
    block.energy = pyo.Var(periods, domain=pyo.NonNegativeReals)
    block.reserve = pyo.Var(periods, bounds=(0, None if added else 0))
    block.limit_power = pyo.Constraint(periods, rule=lambda b, t: b.energy[t] + b.reserve[t] <= most[t])
    backs_off = added < 0 or side == "wind" or portfolio.settings.market.two_sided_reserve
    if backs_off:
        block.back_reserve_with_bid = pyo.Constraint(periods, rule=lambda b, t: b.reserve[t] <= b.energy[t])
    if isinstance(asset, TradingBattery) and (least := asset.power_range(side)[0]):
        block.keep_least_power = pyo.Constraint(
            periods, rule=lambda b, t: b.energy[t] - int(backs_off) * b.reserve[t] >= least * b.running[t]
        )
    peak = portfolio.most_power(asset, side) if isinstance(asset, TradingBattery) else max(most)
    if asset.ramp_mw is not None and asset.ramp_mw <= AMPLE * peak:
        _add_ramps(block, portfolio, asset.ramp_mw)
    hours, price = portfolio.timeline.step_hours, portfolio.prices["day_ahead"]
    for_energy = hours * ((-price if side == "charging" else price) - asset.marginal_cost)
    for_reserve = np.zeros(portfolio.periods)
    if added:
        margin = portfolio.prices[portfolio.settings.directions[side]] - added * asset.marginal_cost
        worst = np.where(margin > 0, portfolio.least_share, portfolio.most_share) * margin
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


def _add_energy_paths(block: Any, portfolio: Portfolio, battery: TradingBattery, backup: list[Any]) -> None:
    """The lowest path delivers all of the backup, and the highest none."""
    periods, storage, each = (
        range(portfolio.periods),
        portfolio.usable_storage(battery),
        portfolio.timeline.steps,
    )
    paths = ("lowest", "highest")
    block.level = pyo.Var(paths, periods, bounds=(storage.min_mwh, storage.max_mwh))

    def flow(side: str, path: str, t: int) -> Any:
        fills = portfolio.settings.directions.get(side) == "down"
        share = portfolio.least_share if fills == (path == "lowest") else portfolio.most_share
        offer = block.component(side)
        return offer.energy[t] + portfolio.added_flow(side) * share * offer.reserve[t]

    @block.Constraint(paths, periods)
    def balance_energy(block: Any, path: str, t: int) -> Any:
        before = block.level[path, t - 1] if t else storage.initial_mwh
        delivered = sum(backup[t * each : (t + 1) * each]) / each if path == "lowest" else 0
        flows = flow("charging", path, t), flow("discharging", path, t) + delivered
        return block.level[path, t] == before + storage.gain(*flows, portfolio.timeline.step_hours)

    most = storage.initial_mwh if portfolio.settings.market.final_level == "initial" else storage.max_mwh
    block.reach_final_level = pyo.Constraint(
        expr=(storage.initial_mwh, block.level["lowest", periods[-1]], most)
    )
