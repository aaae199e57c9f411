"""Checks stored bids against the case step by step, and values them at each step's worst share."""

from typing import Any

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.assets.checks import TOLERANCE, Checks
from vppdecomp.models.aggregated.portfolio import Asset, Backup, Offer, Portfolio
from vppdecomp.models.aggregated.settings import TradingBattery
from vppdecomp.models.base import Audit, Tables
from vppdecomp.models.robust import columns_by


def stored_offers(portfolio: Portfolio, tables: Tables, asset: Asset) -> list[Offer]:
    if isinstance(asset, TradingBattery):
        rows = tables["batteries"][tables["batteries"]["battery"] == asset.name]
        sides = {
            "charging": ["buy_mw", "charging_reserve_mw"],
            "discharging": ["sell_mw", "discharging_reserve_mw"],
        }
    else:
        rows = tables["wind"][tables["wind"]["farm"] == asset.name]
        sides = {"wind": ["bid_mw", "reserve_mw"]}
    return [
        Offer(side, *columns_by(rows, "period", portfolio.periods, names)) for side, names in sides.items()
    ]


def stored_backup(portfolio: Portfolio, tables: Tables) -> Backup:
    found = {}
    for battery, farm in portfolio.backup_pairs:
        table = tables["backup"]
        rows = table[(table["battery"] == battery) & (table["farm"] == farm)]
        (found[battery, farm],) = columns_by(rows, "step", portfolio.steps, ["backup_mw"])
    return found


def audit(portfolio: Portfolio, tables: Tables) -> Audit:
    checks, assets, everything = Checks(lambda at: f"period {at[0]}"), {}, []
    held: list[Asset] = [*portfolio.settings.battery, *portfolio.settings.wind]
    backups, by_step = stored_backup(portfolio, tables), Checks(lambda at: f"step {at[0]}")
    for (battery, farm), power in backups.items():
        by_step.at_least(f"backup of {farm} by {battery}", power, 0)
    lacking = {
        farm.name: portfolio.flow(stored_offers(portfolio, tables, farm)[0], portfolio.expected_share)
        - portfolio.wind[farm.name]
        for farm in portfolio.settings.wind
    }
    used = portfolio.delivered_backup(backups, lacking)
    for asset in held:
        offers, backup = stored_offers(portfolio, tables, asset), portfolio.held_by(backups, asset.name)
        for offer in offers:
            _check_offer(checks, portfolio, asset, offer)
        if isinstance(asset, TradingBattery):
            _check_energy(checks, portfolio, tables, asset, offers, backup)
            _check_least_power(checks, portfolio, asset, offers, backup)
        if backups:
            _check_backup(by_step, portfolio, asset, offers, backup)
        assets[asset.name] = _figures(portfolio, asset, offers, backup, portfolio.held_by(used, asset.name))
        everything += offers
    _check_bids(checks, portfolio, tables, everything)
    totals = {
        name: sum(figures[key] for figures in assets.values())
        for name, key in [
            ("worst_case_profit", "profit"),
            ("day_ahead_profit", "day_ahead"),
            ("real_time_profit", "real_time"),
            ("nominal_profit", "nominal_profit"),
        ]
    }
    return Audit(totals["worst_case_profit"], checks.faults + by_step.faults, totals | {"assets": assets})


def _check_offer(checks: Checks, portfolio: Portfolio, asset: Asset, offer: Offer) -> None:
    side, energy, reserve = offer
    what, added = f"{asset.name} ({side})", portfolio.added_flow(side)
    if isinstance(asset, TradingBattery):
        most: Any = asset.power_range(side)[1]
    else:
        most = portfolio.most_offer(asset.name)
    checks.at_least(f"the least offer of {what}", np.minimum(energy, reserve), 0)
    checks.at_most(f"energy and reserve of {what}", energy + reserve, most)
    if not added:
        checks.equal(f"reserve of {what}", reserve, 0)
    if added < 0 or side == "wind" or portfolio.settings.market.two_sided_reserve:
        checks.at_most(f"reserve of {what}", reserve, energy)
    if asset.ramp_mw is not None:
        energy, reserve = energy.repeat(portfolio.timeline.steps), reserve.repeat(portfolio.timeline.steps)
        rise, swing = np.diff(energy), reserve[1:] + reserve[:-1]
        steepest = np.max([-rise, swing, rise + swing], initial=0)
        checks.at_most(f"the steepest ramp of {what}", steepest, asset.ramp_mw)


def _check_least_power(
    checks: Checks, portfolio: Portfolio, battery: TradingBattery, offers: list[Offer], backup: Floats
) -> None:
    held = {"charging": 0, "discharging": backup.reshape(portfolio.periods, -1).max(axis=1)}
    for side, energy, reserve in offers:
        backs_off = portfolio.added_flow(side) < 0 or portfolio.settings.market.two_sided_reserve
        least, most = battery.power_range(side)[0], portfolio.most_power(battery, side)
        # The solver's tolerance on a binary can leave an idle side a trace of its power.
        running = energy + reserve + held[side] > TOLERANCE * (1 + most)
        checks.at_least(
            f"least power of {battery.name} ({side})", energy - backs_off * reserve, least * running
        )


def _check_backup(
    checks: Checks, portfolio: Portfolio, asset: Asset, offers: list[Offer], backup: Floats
) -> None:
    offered = [(offer.energy_mw + offer.reserve_mw).repeat(portfolio.timeline.steps) for offer in offers]
    if isinstance(asset, TradingBattery):
        checks.at_most(f"backup of {asset.name} while it charges", np.minimum(offered[0], backup), 0)
        checks.at_most(f"discharge of {asset.name} with its backup", offered[1] + backup, asset.discharge_mw)
    else:
        least_wind = portfolio.wind_range(asset.name)[0]
        checks.at_most(f"the offer of {asset.name} less its backup", offered[0] - backup, least_wind)


def _check_energy(
    checks: Checks,
    portfolio: Portfolio,
    tables: Tables,
    battery: TradingBattery,
    offers: list[Offer],
    backup: Floats,
) -> None:
    name, each = battery.name, portfolio.timeline.steps
    both = np.minimum(*(offer.energy_mw + offer.reserve_mw for offer in offers))
    checks.at_most(f"simultaneous charge and discharge of {name}", both, 0)
    lowest, highest = (path.reshape(-1, each) for path in portfolio.energy_range(battery, offers, backup))
    checks.at_least(f"lowest energy of {name}", lowest, battery.min_mwh)
    checks.at_most(f"highest energy of {name}", highest, battery.max_mwh)
    rows = tables["batteries"][tables["batteries"]["battery"] == name]
    stored = columns_by(rows, "period", portfolio.periods, ["lowest_mwh", "highest_mwh"])
    checks.equal(
        f"stored energy range of {name}", stored.T, np.stack([lowest[:, -1], highest[:, -1]], axis=1)
    )
    exact = portfolio.settings.market.final_level == "initial"
    (checks.equal if exact else checks.at_least)(
        f"final energy of {name}", lowest[-1, -1], battery.initial_mwh
    )


def _check_bids(checks: Checks, portfolio: Portfolio, tables: Tables, offers: list[Offer]) -> None:
    names = ["sell_mw", "buy_mw", "net_mw", "reserve_mw"]
    sell, buy, net, reserve = columns_by(tables["bids"], "period", portfolio.periods, names)
    checks.equal("the aggregate sale", sell, sum(o.energy_mw for o in offers if o.side != "charging"))
    checks.equal("the aggregate purchase", buy, sum(o.energy_mw for o in offers if o.side == "charging"))
    checks.equal("the aggregate energy bid", net, sell - buy)
    checks.equal("the aggregate reserve", reserve, sum(offer.reserve_mw for offer in offers))


def _figures(
    portfolio: Portfolio, asset: Asset, offers: list[Offer], backup: Floats, used: Floats
) -> dict[str, float]:
    """`backup` is what is held, all of which the worst case pays for. `used` is what the expected wind needs."""
    parts = portfolio.day_ahead_profit(asset, offers, portfolio.prices)
    day_ahead = parts["energy_revenue"] + parts["reserve_revenue"] - parts["operating_cost"]
    deployed = portfolio.deployment_profit(asset, offers, portfolio.prices)
    worst = np.minimum(portfolio.least_share * deployed, portfolio.most_share * deployed)
    real_time = float(worst.sum()) - portfolio.backup_rate(asset) * float(backup.sum())
    nominal = portfolio.expected_share * float(deployed.sum()) - portfolio.backup_rate(asset) * float(
        used.sum()
    )
    if portfolio.backup_pairs:
        parts["backup_mwh"] = portfolio.timeline.real_time_hours * float(backup.sum())
    return {
        "profit": day_ahead + real_time,
        "day_ahead": day_ahead,
        "real_time": real_time,
        "nominal_profit": day_ahead + nominal,
    } | parts
