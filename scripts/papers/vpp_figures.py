"""Draws Figs. 2, 4, 5, 7 and 8 of Zhou et al. for a `vpp` case, and tests their conclusions (i) to (iii).

The case is solved with wear, the paper's case 1, and without, its case 2. The conclusions compare those plans.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from findings import NOT_SHOWN, SHOWN
from matplotlib.figure import Figure

from vppdecomp import load_case, solve
from vppdecomp.assets.fleet import Fleet
from vppdecomp.engine.options import read_gap
from vppdecomp.errors import InputError, VppdecompError
from vppdecomp.formats.files import write_csv, writing
from vppdecomp.models.vpp.plant import Plant
from vppdecomp.report import drawing as d
from vppdecomp.report.wording import money_unit
from vppdecomp.runs.bundled import bundled_cases
from vppdecomp.runs.result import Result

CASES = ("With wear", "Without wear")
CELSIUS, DEPTHS = np.linspace(0, 50, 51), np.linspace(0.1, 0.9, 81)
# Plans that are only within their gaps differ by about this share with no cause at all.
NOISE = 0.005


def periods_of(result: Result) -> pd.DataFrame:
    """The schedules, with each row's probability, profit, wear and committed units."""
    model, keys = result.case.model, ["scenario", "period"]
    rows, plant = result.schedules.set_index(keys).sort_index(), Plant(model.settings, model.inputs)
    series = plant.series(np.arange(len(plant.probabilities)))
    thermal = result.thermal.groupby(keys)[["on", "fuel_cost", "startup_cost"]].sum()
    rows = rows.join(thermal).join(result.batteries.groupby(keys)[["wear_cost"]].sum()).fillna(0.0)
    settled = (
        series.surplus_price.ravel() * rows["surplus_mw"]
        - series.shortfall_price.ravel() * rows["shortfall_mw"]
    )
    revenue = plant.hours * (rows["price"] * rows["bid_mw"] + settled)
    return rows.assign(
        probability=np.repeat(plant.probabilities, plant.periods),
        profit=revenue - rows["fuel_cost"] - rows["startup_cost"] - rows["wear_cost"],
    ).reset_index()


def kinds_of(rows: pd.DataFrame) -> pd.DataFrame:
    """Each scenario's mean price, and its variation: the mean step of wind and PV from period to period."""
    steps = (rows["wind_mw"] + rows["pv_mw"]).groupby(rows["scenario"]).diff().abs()
    return rows.assign(variation=steps).groupby("scenario")[["price", "variation"]].mean()


def corners(kinds: pd.DataFrame) -> dict[str, int]:
    """The paper's four scenarios: those nearest to each corner, by rank."""
    ranks = kinds.rank(pct=True)
    return {
        f"{calm} variation, {dear} prices": int((up * ranks["variation"] + right * ranks["price"]).idxmax())
        for calm, up in (("Low", -1), ("High", 1))
        for dear, right in (("low", -1), ("high", 1))
    }


def mean(rows: pd.DataFrame, values: pd.Series) -> float:
    return float(np.average(values[rows.index], weights=rows["probability"]))


def conclusions(plans: list[pd.DataFrame]) -> Iterator[tuple[str, str, str]]:
    kinds = kinds_of(plans[0])
    cheap, calm = (kinds.index[kinds[name] <= kinds[name].median()] for name in ("price", "variation"))

    def among(scenarios: pd.Index, column: str) -> list[float]:
        return [mean(rows[rows["scenario"].isin(scenarios)], rows[column]) for rows in plans]

    def slope(rows: pd.DataFrame) -> float:
        spread = np.cov(rows["price"], rows["bid_mw"], aweights=rows["probability"])
        return 100 * spread[0, 1] / spread[0, 0]

    def verdict(claim: str, figures: list[float], unit: str, sign: int) -> tuple[str, str, str]:
        holds = sign * (figures[0] - figures[1]) > NOISE * max(map(abs, figures)) + 1e-9
        return (
            claim,
            SHOWN if holds else NOT_SHOWN,
            f"{figures[0]:.3f} with wear, {figures[1]:.3f} without ({unit})",
        )

    yield verdict("(i) Bids vary less with the price", list(map(slope, plans)), "MW for 100 of price", -1)
    yield verdict("(i) Batteries are used less", among(kinds.index, "discharge_mw"), "mean MW discharged", -1)
    yield verdict("(ii) At low prices the thermal unit is on more", among(cheap, "on"), "mean units on", 1)
    yield verdict("(ii) At low prices more is sold day-ahead", among(cheap, "bid_mw"), "mean MW", 1)
    yield verdict(
        "(iii) At low variation more is bought in balancing", among(calm, "shortfall_mw"), "mean MW", 1
    )
    # Balancing that compensates the weather moves against its departure from what the bid could expect.
    rows = plans[0][~plans[0]["scenario"].isin(calm)]
    weather = plans[0]["wind_mw"] + plans[0]["pv_mw"]
    usual = (weather * plans[0]["probability"]).groupby(plans[0]["period"]).transform("sum")
    pair = [(weather - usual)[rows.index], rows["surplus_mw"] - rows["shortfall_mw"]]
    spread = np.cov(pair, aweights=rows["probability"]) if len(rows) else np.zeros((2, 2))
    share = spread[0, 1] ** 2 / (spread[0, 0] * spread[1, 1]) if spread[0, 1] > 0 else 0.0
    yield (
        "(iii) At high variation balancing mainly offsets wind and PV",
        SHOWN if share > 0.5 else NOT_SHOWN,
        f"their departure from the mean explains {100 * share:.0f} % of the imbalance's variance",
    )


def life_figure(fleet: Fleet) -> Figure:
    figure, (heat, depth) = d.panels(2)
    heat.plot(CELSIUS, [fleet.temperature_factor(each) * fleet.rated_cycles for each in CELSIUS])
    depth.plot(100 * DEPTHS, fleet.life(DEPTHS, 20.0))
    heat.set(title=d.label(fleet.name), xlabel="Temperature (°C)", ylabel="Life (cycles)")
    depth.set(title="At 20 °C", xlabel="Depth of discharge (%)", ylabel="Life (cycles)")
    return figure


def cost_figure(fleets: list[Fleet], unit: str) -> Figure:
    figure, found = d.panels(2 * len(fleets), columns=len(fleets))
    for fleet, surface, lines in zip(fleets, found, found[len(fleets) :], strict=False):
        rates = np.array([fleet.wear_rate(DEPTHS, each) for each in CELSIUS])
        figure.colorbar(surface.contourf(100 * DEPTHS, CELSIUS, rates, 12), label=f"Wear ({unit}/MWh)")
        surface.set(title=d.label(fleet.name), xlabel="Depth of discharge (%)", ylabel="Temperature (°C)")
        for celsius in (10, 20, 30, 40):
            lines.plot(100 * DEPTHS, fleet.wear_rate(DEPTHS, celsius), label=f"{celsius} °C")
        lines.set(xlabel="Depth of discharge (%)", ylabel=f"Wear ({unit}/MWh)")
    d.legend(figure)
    return figure


def profit_figure(plans: list[pd.DataFrame], hours: float, unit: str) -> Figure:
    figure, (each, summed) = d.panels(2)
    lines = [(f"Profit {name.lower()}", rows, "profit") for name, rows in zip(CASES, plans, strict=True)]
    for name, rows, column in [*lines, ("Wear", plans[0], "wear_cost")]:
        values = (rows[column] * rows["probability"]).groupby(rows["period"]).sum()
        d.steps(each, d.time_axis(each, len(values), hours), values, name)
        summed.plot(d.time_axis(summed, len(values), hours), [0, *values.cumsum()])
    each.set_ylabel(f"Expected, each period ({unit})")
    summed.set_ylabel(f"Expected, so far ({unit})")
    d.legend(figure)
    return figure


def schedule_figure(results: list[Result], chosen: dict[str, int], hours: float) -> Figure:
    figure, found = d.panels(2 * len(chosen), sharey=True)
    panels = [
        (title, leaf, *case) for title, leaf in chosen.items() for case in zip(CASES, results, strict=True)
    ]
    for axes, (title, leaf, case, result) in zip(found, panels, strict=True):
        rows, fleets = (table[table["scenario"] == leaf] for table in (result.schedules, result.batteries))
        layers = [("Thermal", d.GREY, rows["thermal_mw"]), ("Wind", d.SKY, rows["wind_mw"])]
        layers += [("PV", d.ORANGE, rows["pv_mw"]), ("Curtailed", d.YELLOW, -rows["curtailed_mw"])]
        for (name, own), colour in zip(fleets.groupby("battery"), (d.GREEN, d.PURPLE, d.BLUE), strict=False):
            layers.append((d.label(name), colour, own["discharge_mw"] - own["charge_mw"]))
        layers.append(("Bought in balancing", d.RED, rows["shortfall_mw"] - rows["surplus_mw"]))
        edges = d.time_axis(axes, len(rows), hours)
        d.stacked(axes, edges, layers)
        d.steps(axes, edges, rows["bid_mw"], "Sold day-ahead", color=d.INK)
        axes.set(title=f"{title}: {case.lower()}", ylabel="Power (MW)")
    d.legend(figure)
    return figure


def figures(results: list[Result], plans: list[pd.DataFrame]) -> Iterator[tuple[str, Figure]]:
    settings, unit = results[0].case.settings, d.label(money_unit(results[0].summary))
    fitted = [fleet for fleet in settings.battery if fleet.chemistry in ("lead-acid", "nimh")][:2]
    if fitted:
        yield "fig-2", life_figure(max(fitted, key=lambda fleet: fleet.chemistry == "nimh"))
        yield "fig-4", cost_figure(fitted, unit)
    yield "fig-5", profit_figure(plans, settings.horizon.step_hours, unit)
    chosen = list(corners(kinds_of(plans[0])).items())
    for name, two in (("fig-7", chosen[:2]), ("fig-8", chosen[2:])):
        yield name, schedule_figure(results, dict(two), settings.horizon.step_hours)


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path, nargs="?", default=bundled_cases()["vpp"])
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new or empty folder")
    parser.add_argument("--gap", type=read_gap, default=1e-3, help="for each solve")
    parser.add_argument("--format", choices=d.FORMATS, default="svg")
    asked = parser.parse_args(arguments)
    if asked.out.exists() and (not asked.out.is_dir() or any(asked.out.iterdir())):
        raise InputError(f"{asked.out} exists and is not an empty folder; choose a new one")
    case = load_case(asked.case)
    if case.settings.model != "vpp" or case.settings.wear.model == "none" or not case.settings.battery:
        raise InputError(f"{asked.case}: give a vpp case with batteries whose wear is priced")
    results = [
        solve(variant, gap=asked.gap, out=asked.out / name.lower().replace(" ", "-"))
        for name, variant in zip(CASES, (case, case.with_overrides({"wear.model": "none"})), strict=True)
    ]
    if any(result.objective is None for result in results):
        raise VppdecompError(f"{asked.case} has no plan; `vppdecomp solve` says why")
    plans = list(map(periods_of, results))
    with d.house_style():
        for name, figure in figures(results, plans):
            with writing(asked.out / f"{name}.{asked.format}") as scratch:
                scratch.write_bytes(d.render(figure, asked.format))
    table = pd.DataFrame(conclusions(plans), columns=["finding", "verdict", "evidence"])
    write_csv(asked.out / "findings.csv", table)
    for claim, answer, evidence in table.itertuples(index=False):
        print(f"{answer:<10} {claim}\n{'':<10}   {evidence}")
    print(f"\nStored in {asked.out}")


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except VppdecompError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
