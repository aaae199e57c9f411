"""Checks stored trades against the case, and values them at the worse end of every price interval."""

from typing import Any

import numpy as np

from vppdecomp.assets.checks import Checks
from vppdecomp.assets.storage import check_storage
from vppdecomp.models.base import Audit, Tables
from vppdecomp.models.robust import columns_by
from vppdecomp.models.throughput.market import ThroughputMarket, Trades


def stored_trades(market: ThroughputMarket, tables: Tables, name: str) -> Trades:
    rows = tables["schedule"][tables["schedule"]["battery"] == name]
    return Trades(*columns_by(rows, "step", market.steps, Trades._fields))


def audit(market: ThroughputMarket, tables: Tables) -> Audit:
    checks, assets = Checks(lambda at: f"step {at[0]}"), {}
    traded = {name: stored_trades(market, tables, name) for name in market.storages}
    for name, trades in traded.items():
        _check_trades(checks, market, tables, name, trades)
        assets[name] = _figures(market, name, trades)
    worst, nominal, throughput = (
        sum(figures[key] for figures in assets.values())
        for key in ("profit", "nominal_profit", "lifetime_throughput_mwh")
    )
    figures = {"worst_case_value": worst, "nominal_value": nominal, "lifetime_throughput_mwh": throughput}
    participation = _participation(market, Trades(*np.sum(list(traded.values()), axis=0)))
    return Audit(worst, checks.faults, figures | {"participation": participation, "assets": assets})


def _check_trades(
    checks: Checks, market: ThroughputMarket, tables: Tables, name: str, trades: Trades
) -> None:
    each, hours, cap = market.timeline.steps, market.timeline.real_time_hours, market.settings.lifetime
    bids, schedule = (tables[table][tables[table]["battery"] == name] for table in ("bids", "schedule"))
    buy, sell = columns_by(bids, "period", market.periods, ["buy_mw", "sell_mw"])
    (energy,) = columns_by(schedule, "step", market.steps, ["energy_mwh"])
    checks.equal(f"purchase of {name}", trades.buy_mw, buy.repeat(each))
    checks.equal(f"sale of {name}", trades.sell_mw, sell.repeat(each))
    checks.at_least(f"the least trade of {name}", np.min(trades, axis=0), 0)
    if not market.settings.market.regulation:
        checks.equal(f"regulation of {name}", trades.up_mw + trades.down_mw, 0)
    storage = market.storages[name]
    taken, given = trades.buy_mw + trades.down_mw, trades.sell_mw + trades.up_mw
    checks.at_most(f"traded charge of {name}", taken, storage.charge_mw)
    checks.at_most(f"traded discharge of {name}", given, storage.discharge_mw)
    check_storage(checks, name, storage, *trades.flows, energy, hours)
    if market.settings.turns_each_step:
        checks.at_most(f"simultaneous purchase and sale of {name}", np.minimum(*trades[:2]), 0)
        checks.at_most(f"simultaneous up and down regulation of {name}", np.minimum(*trades[2:]), 0)
    else:
        both = np.minimum(*(flow.reshape(-1, each).max(axis=1) for flow in (taken, given)))
        checks.at_most(f"flow of {name} against its period's mode", both.repeat(each), 0)
    if cap.throughput_mwh is not None:
        checks.at_most(f"throughput of {name}", market.lifetime_throughput(trades), cap.throughput_mwh)


def _participation(market: ThroughputMarket, trades: Trades) -> dict[str, float | None]:
    """The energy traded over the life in each market, and each market's share of it."""
    bought, sold, up, down = map(market.lifetime_energy, trades)
    total = bought + sold + up + down
    return {
        "bought_mwh": bought,
        "sold_mwh": sold,
        "regulation_up_mwh": up,
        "regulation_down_mwh": down,
        "day_ahead_share": (bought + sold) / total if total > 0 else None,
        "regulation_share": (up + down) / total if total > 0 else None,
    }


def _figures(market: ThroughputMarket, name: str, trades: Trades) -> dict[str, Any]:
    exposure, life, storage = market.exposure(trades), market.settings.lifetime, market.storages[name]
    worst = {
        price: float(np.minimum(*(end * volume for end in market.interval(price))).sum())
        for price, volume in exposure.items()
    }
    profit, day_ahead = sum(worst.values()), worst["sell"] + worst["buy"]
    throughput, usable = market.lifetime_throughput(trades), storage.max_mwh - storage.min_mwh
    capped = life.throughput_mwh is not None and throughput > 0
    return {
        "profit": profit,
        "day_ahead": day_ahead,
        "regulation": profit - day_ahead,
        "nominal_profit": sum(float(market.nominal[price] @ volume) for price, volume in exposure.items()),
        "daily_profit": profit / (life.days_per_year * life.annuity),
        "lifetime_throughput_mwh": throughput,
        "implied_life_years": life.years * (life.throughput_mwh or 0) / throughput if capped else None,
        "full_cycles": throughput / storage.discharge_efficiency / usable if usable > 0 else 0.0,
        "last_year_capacity_mwh": storage.max_mwh,
    }
