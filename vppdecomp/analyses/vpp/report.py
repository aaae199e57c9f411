"""The figures of a `vpp` run."""

from itertools import cycle

import numpy as np
import pandas as pd

from vppdecomp.analyses.vpp.backtest.page import plant_body
from vppdecomp.arrays import Floats
from vppdecomp.models.vpp.kinds import KINDS
from vppdecomp.report import drawing as d
from vppdecomp.report.content import Answer, Chart, Section
from vppdecomp.report.model_report import ModelReport
from vppdecomp.report.runs.scenarios import StoredSchedules
from vppdecomp.report.runs.tree import tree_chart
from vppdecomp.report.tables import frame_table
from vppdecomp.report.wording import amount, money_unit
from vppdecomp.runs.result import Result
from vppdecomp.runs.study import Study

_CURVES = 8
_MOST_MARKERS = 40


class PlantReport(ModelReport):
    def headline(self, result: Result) -> str:
        summary, hours = result.summary, result.summary["settings"]["horizon"]["step_hours"]
        bids, weights = _by_price(result, "bid_mw")
        sold, bought = (hours * weights @ (side * bids).clip(min=0).sum(axis=1) for side in (1, -1))
        day = summary["settings"]["scenarios"].get("delivery")
        return (
            f"The bids{f' for {day}' if day else ''} are expected to sell {sold:,.1f} MWh, buy {bought:,.1f} MWh "
            f"and earn {amount(summary['expected_profit'], summary['currency'])}."
        )

    def sections(self, result: Result) -> list[Section]:
        settings = result.summary["settings"]
        schedules = StoredSchedules(result, settings["horizon"]["step_hours"], _clock(result))
        price = f"Price ({d.label(money_unit(result.summary))}/MWh)"
        limits = {
            fleet["name"]: (fleet["count"] * fleet["min_kwh"] / 1e3, fleet["count"] * fleet["max_kwh"] / 1e3)
            for fleet in settings["battery"]
        }
        tables = [
            frame_table(f"The {name}, as in {name}.csv", result.tables[name], folded=True)
            for name in ("orders", "bids")
            if name in result.tables
        ]
        dispatch = []
        if schedules.are_kept:
            dispatch = [
                _mean_dispatch(schedules),
                *_spread(schedules),
                *schedules.stored_energy("MWh", limits),
            ]
        return [
            Section("Bids", [_bids(schedules, price), *_curves(schedules, price), *tables]),
            Section("Dispatch", dispatch),
            Section("Scenarios", [_tree(result.scenarios)] if len(result.scenarios) > 1 else []),
        ]

    def backtest_body(self, study: Study) -> tuple[Answer, list[Section]]:
        return plant_body(study)


def _clock(result: Result) -> list[str]:
    """That of the delivery day. Any other horizon of 24 hours is taken to start at midnight."""
    if "orders" in result.tables:
        return [*(start[11:16] for start in result.orders["delivery_start"].unique()), "24:00"]
    periods, hours = result.bids["period"].nunique(), result.summary["settings"]["horizon"]["step_hours"]
    minutes = [round(60 * hours * edge) for edge in range(periods + 1)]
    return [f"{minute // 60:02}:{minute % 60:02}" for minute in minutes] if minutes[-1] == 1440 else []


def _by_price(result: Result, column: str) -> tuple[Floats, Floats]:
    """A column of the bids by price scenario and period, and the probability of each price scenario."""
    weights = result.scenarios.groupby("price_scenario")["probability"].sum()
    grid = result.bids.pivot(index="price_scenario", columns="period", values=column).loc[weights.index]
    return grid.to_numpy(dtype=float), weights.to_numpy(dtype=float)


def _bids(schedules: StoredSchedules, price_axis: str) -> Chart:
    figure, found = d.panels(2)
    by_price = schedules.result.bids.groupby("price_scenario", sort=False)
    few = by_price.ngroups <= len(d.COLOURS)
    for axes, column, axis in zip(found, ("price", "bid_mw"), (price_axis, "Bid (MW)"), strict=True):
        grid, weights = _by_price(schedules.result, column)
        edges = schedules.time_axis(axes, grid.shape[1])
        axes.set_ylabel(axis)
        for name, rows in by_price if few else ():
            d.steps(axes, edges, rows[column], d.label(name), lw=1.3)
        if not few:
            d.bands(axes, edges, grid, weights, d.BLUE)
    d.legend(figure)
    caption = f"{'A line for each price scenario.' if few else d.BANDS} A negative bid buys."
    return Chart("bids", "Prices and bids", caption, figure)


def _curves(schedules: StoredSchedules, price_axis: str) -> list[Chart]:
    result, clock, hours = schedules.result, schedules.clock, schedules.step_hours
    bids, mode = result.bids, result.summary["settings"]["market"]["bidding"]
    orders = (
        [rows for _, rows in result.orders.groupby("delivery_start", sort=False)]
        if "orders" in result.tables
        else []
    )
    if mode == "fixed" or (bids["price_scenario"].nunique() < 2 and not orders):
        return []
    count = bids["period"].nunique()
    reach = 0.05 * bids["bid_mw"].abs().max()
    low, high = min(bids["price"].min(), 0), max(bids["price"].max(), 0)
    margin = 0.15 * (high - low) or 1.0
    periods = np.unique(((np.arange(_CURVES) + 0.5) * count / _CURVES).astype(int))
    figure, found = d.panels(len(periods), columns=4, height=2.0)
    for axes, period in zip(found, periods, strict=True):
        points = bids[bids["period"] == period].sort_values(["price", "bid_mw"])
        is_line = mode == "curve" and not orders
        marker = "o" if not is_line or len(points) <= _MOST_MARKERS else None
        axes.plot(points["bid_mw"], points["price"], marker=marker, ms=2 if orders else 3.5, ls="-" * is_line)
        if orders:
            axes.plot(orders[period]["volume_mw"], orders[period]["price"], color=d.INK, lw=1)
            axes.set_ylim(low - margin, high + margin)
        axes.locator_params(nbins=4)
        # A curve that barely moves should look upright, not magnified.
        middle = points["bid_mw"].median()
        axes.update_datalim([(middle + side * reach, points["price"].median()) for side in (-1, 1)])
        axes.autoscale_view()
        span = f"{period * hours:g} to {(period + 1) * hours:g} h"
        axes.set_title(f"{clock[period]} to {clock[period + 1]}" if clock else span)
    figure.supxlabel("Bid (MW)", fontsize="medium")
    figure.supylabel(price_axis, fontsize="medium")
    rule = (
        "The quantity never falls as the price rises."
        if mode == "curve"
        else 'Each is free. For a curve that an exchange accepts, set market.bidding = "curve".'
    )
    sent = " The line is the order, which goes on to the floor and the cap." * bool(orders)
    caption = f"{len(periods)} of the {count} periods, with a point for each price scenario. {rule}{sent}"
    return [Chart("bid-curves", "Bid curves", caption, figure)]


def _mean_dispatch(schedules: StoredSchedules) -> Chart:
    figure, (axes,) = d.panels(height=3.2)
    mean, bid = schedules.mean, schedules.mean("bid_mw")
    edges = schedules.time_axis(axes, len(bid))
    powers = [power for kind in KINDS.values() for power in kind.powers]
    layers = [("Wind", d.SKY, mean("wind_mw")), ("PV", d.ORANGE, mean("pv_mw"))]
    for power, colour in zip(powers, cycle([d.GREY, d.PURPLE, d.GREEN, d.BLUE])):
        layers.append((power.title, colour, power.sign * mean(power.total)))
    layers.append(("Curtailed", d.RED, -mean("curtailed_mw")))
    if "demand_mw" in schedules.result.schedules:
        layers.append(("Demand", d.YELLOW, -mean("demand_mw")))
    d.stacked(axes, edges, layers)
    d.steps(axes, edges, bid, "Bid", color=d.INK)
    axes.set_ylabel("Power (MW)")
    d.legend(figure)
    return Chart(
        "dispatch", "Expected dispatch", "Means over scenarios. Output is above zero, and use below.", figure
    )


def _spread(schedules: StoredSchedules) -> list[Chart]:
    grid = schedules.grid
    flows = {
        "Wind and PV": grid("wind_mw") + grid("pv_mw"),
        **{
            kind.title: np.sum([power.sign * grid(power.total) for power in kind.powers], axis=0)
            for kind in KINDS.values()
        },
        "Imbalance: surplus less shortfall": grid("surplus_mw") - grid("shortfall_mw"),
    }
    used = {title: flow for title, flow in flows.items() if np.abs(flow).max() > 1e-6}
    if not used or len(schedules.weights) == 1:
        return []
    return [
        Chart("dispatch-bands", "Dispatch over scenarios", d.BANDS, schedules.band_panels(used, "Power (MW)"))
    ]


def _tree(scenarios: pd.DataFrame) -> Chart:
    prices = pd.factorize(scenarios.sort_values("scenario")["price_scenario"])[0]
    nodes = np.stack([np.zeros_like(prices), prices, np.arange(len(prices))])
    return tree_chart(nodes, "What is known (number of nodes)", ("Nothing", "The price", "Wind and PV"))
