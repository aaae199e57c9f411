"""Reads the series of a `balancing` case and builds its tree."""

import numpy as np
import pandas as pd

from vppdecomp.arrays import Floats
from vppdecomp.errors import Faults, InputError
from vppdecomp.formats.limits import MAX_TREE_CELLS, check_limit
from vppdecomp.formats.sources import Quantity, Source, Sources
from vppdecomp.models.balancing.settings import BalancingHorizon, BalancingSettings, Demand, Wind
from vppdecomp.models.balancing.system import delay_steps
from vppdecomp.models.balancing.wind import WindLaw, fit_speeds
from vppdecomp.models.base import Tables
from vppdecomp.scenarios.trees import PathTree

_MOST_SHIFTS = 250_000
_MOST_PATHS = 100_000


def read_inputs(settings: BalancingSettings, sources: Sources) -> Tables:
    """`steps` has a row for each step; `leaves`, `speeds` and `nodes` have one for each leaf, if those are listed."""
    reader, faults = _Reader(sources, settings.horizon), Faults()
    steps = {"shiftable_kw": np.zeros(settings.horizon.periods)}
    with faults.collect():
        _check_size(settings, sources.label)
    with faults.collect():
        steps["price"] = reader.series(settings.market.price, "market.price", "price", signed=True)
    with faults.collect():
        if settings.demand is not None:
            steps |= _read_demand(settings.demand, reader)
    with faults.collect():
        if (forecast := settings.wind.forecast) is not None:
            steps["forecast_kw"] = 1000 * reader.series(forecast, "wind.forecast", "power", signed=True)
    with faults.collect():
        law = reader.wind(settings.wind)
    faults.raise_any()
    cut_out = settings.turbine.cut_out_speed
    if (stopped := np.count_nonzero(law.mean > cut_out)) > len(law.mean) / 2:
        sources.warn(
            f"turbine.cut_out_speed: the mean wind is above {cut_out:g} m/s in {stopped} of {len(law.mean)} steps, "
            "so the turbine mostly stands still; check that [turbine] suits this wind."
        )
    expected = np.append(law.mean[0], law.mean[:-1]) if settings.wind.persistence else law.mean
    steps.setdefault("forecast_kw", settings.turbine.power_kw(expected))
    return _with_tree(steps, law, settings, sources)


def _read_demand(demand: Demand, reader: "_Reader") -> dict[str, Floats]:
    """The fixed load is read only where `max_kw` gives it a part to play."""
    sources = reader.sources
    found = {"shiftable_kw": reader.kw(demand.shiftable, demand.shiftable_kw, "demand.shiftable")}
    if demand.max_kw is None:
        if demand.fixed is not None or demand.fixed_kw:
            sources.warn("demand: the fixed load has no effect without a maximum load; set demand.max_kw.")
        return found
    found["fixed_kw"] = reader.kw(demand.fixed, demand.fixed_kw, "demand.fixed")
    load = found["fixed_kw"] + found["shiftable_kw"]
    if load.max() > demand.max_kw * (1 + 1e-9):
        raise InputError(
            f"{sources.label}: demand.max_kw: {demand.max_kw:g} is below the fixed and shiftable load of period "
            f"{load.argmax()}, {load.max():.10g} kW; raise it to that, or lower the load"
        )
    return found


def _check_size(settings: BalancingSettings, label: str) -> None:
    periods, fix = settings.horizon.periods, "set a shorter demand.longest_delay_minutes"
    check_limit(
        (1 if settings.tree.leaves == "all" else settings.tree.leaves) * periods,
        MAX_TREE_CELLS,
        "leaves times steps",
        f"{label}: tree",
        "use fewer leaves",
    )
    check_limit(periods * delay_steps(settings), _MOST_SHIFTS, "ways to move demand", f"{label}: demand", fix)


def _with_tree(
    steps: dict[str, Floats], law: WindLaw, settings: BalancingSettings, sources: Sources
) -> Tables:
    power = settings.turbine.power_kw(law.speeds)
    facts = {"mean_speed": law.mean, "speed_deviation": law.deviation, "distance_kw": 0 * law.mean}
    facts["absolute_error_kw"] = (np.abs(power - steps["forecast_kw"][:, None]) * law.probabilities).sum(
        axis=1
    )
    if settings.tree.leaves == "all" and law.independent:
        return {"steps": pd.DataFrame(steps | facts)}
    tree = law.reduce(settings.turbine, settings.tree)
    _warn_of_shape(tree, power, 0 if settings.tree.leaves == "all" else settings.tree.leaves, sources)
    facts["distance_kw"] = tree.distances
    names = [str(step) for step in range(len(law.mean))]
    return {
        "steps": pd.DataFrame(steps | facts),
        "leaves": pd.DataFrame({"probability": tree.probabilities}),
        "speeds": pd.DataFrame(np.take_along_axis(law.speeds, tree.picks, axis=1).T, columns=names),
        "nodes": pd.DataFrame(tree.nodes.T, columns=names),
    }


def _warn_of_shape(tree: PathTree, power: Floats, wanted: int, sources: Sources) -> None:
    leaves = len(tree.probabilities)
    if leaves < wanted:
        sources.warn(
            f"tree.leaves: the tree has {leaves:,}, not {wanted:,}; the wind has no more distinct paths."
        )
    last_branching = int(np.argmax(tree.nodes[:, -1] + 1 == leaves))
    unseen = np.count_nonzero(np.ptp(power[last_branching + 1 :], axis=1))
    if leaves > 1 and unseen > len(power) / 2:
        sources.warn(
            f"the tree does not branch after period {last_branching}, so later decisions foresee the wind; "
            "give more paths than tree.leaves."
        )


class _Reader:
    """Fits each series to the horizon."""

    def __init__(self, sources: Sources, horizon: BalancingHorizon) -> None:
        self.sources, self.horizon = sources, horizon

    def series(
        self, given: float | Source, place: str, quantity: Quantity, *, signed: bool = False
    ) -> Floats:
        horizon = self.horizon
        if not isinstance(given, Source):
            return np.full(horizon.periods, float(given))
        periods = horizon.periods if horizon.start is None else None
        read = self.sources.series(given, place, quantity, step_minutes=horizon.step_minutes, periods=periods)
        if isinstance(read.index, pd.DatetimeIndex):
            minutes = self._minutes(read.index, horizon.step_minutes, f"{given.file}: {place}")
            read = read[minutes > -horizon.step_minutes + 1e-9].iloc[: horizon.periods]
        elif len(read) != horizon.periods:
            raise InputError(
                f"{given.file}: {place}: has {len(read):,} values and no dates, but the horizon has "
                f"{horizon.periods} steps; correct the file or horizon.periods"
            )
        values = read.to_numpy(dtype=float)
        return values if signed else _never_negative(values, f"{given.file}: {place}")

    def kw(self, source: Source | None, constant_kw: float | None, place: str) -> Floats:
        if source is None:
            return np.full(self.horizon.periods, constant_kw or 0.0)
        # Adding zero turns a file's negative zeros into plain ones, which the data's hash tells apart.
        return 1000 * self.series(source, place, "power") + 0.0

    def wind(self, wind: Wind) -> WindLaw:
        if wind.measured_speed is not None:
            return WindLaw.normal(*self._fit(wind.measured_speed, wind.smoothing_minutes))
        if wind.speed_paths is not None:
            return WindLaw.of_paths(self._paths(wind.speed_paths))
        faults, found = Faults(), []
        for name in ("mean_speed", "speed_deviation"):
            with faults.collect():
                found.append(self.series(getattr(wind, name), f"wind.{name}", "plain"))
        faults.raise_any()
        return WindLaw.normal(*found)

    def _paths(self, source: Source) -> Floats:
        horizon, place = self.horizon, "wind.speed_paths"
        table = self.sources.scenario_table(
            source, place, "plain", step_minutes=horizon.step_minutes, periods=horizon.periods
        )
        check_limit(table.shape[1], _MOST_PATHS, "paths", f"{source.file}: {place}", "give fewer")
        return _never_negative(table.to_numpy(dtype=float), f"{source.file}: {place}")

    def _fit(self, source: Source, smoothing: float) -> tuple[Floats, Floats]:
        horizon, place = self.horizon, f"{source.file}: wind.measured_speed"
        # At its own step: readings repeated to fill shorter steps would pass for more evidence than they are.
        read = self.sources.series(source, "wind.measured_speed", "plain")
        spacing = read.attrs.get("step_minutes", horizon.step_minutes)
        if isinstance(read.index, pd.DatetimeIndex):
            minutes = self._minutes(read.index, spacing, place)
        else:
            minutes = spacing * np.arange(len(read), dtype=float)
            self._require_cover(minutes, spacing, place)
        window = int(smoothing / spacing / 2) * 2 + 1
        if min(window, len(read)) < 3:
            raise InputError(
                f"{place}: a window of {smoothing:g} minutes holds fewer than three readings; "
                f"set wind.smoothing_minutes to {2 * spacing:g} or more, and give a record that long"
            )
        middles = horizon.step_minutes * (np.arange(horizon.periods) + 0.5)
        return fit_speeds(
            _never_negative(read.to_numpy(dtype=float), place), minutes + spacing / 2, middles, window
        )

    def _minutes(self, stamps: pd.DatetimeIndex, spacing: float, place: str) -> Floats:
        """The stamps, counted from the start of the horizon."""
        start = stamps[0] if self.horizon.start is None else pd.Timestamp(self.horizon.start)
        if stamps.tz is None:
            start = start.tz_localize(None)
        elif start.tz is None:
            start = start.tz_localize(stamps.tz, ambiguous=True, nonexistent="shift_forward")
        minutes = np.asarray((stamps - start) / pd.Timedelta(minutes=1), dtype=float)
        span = f" ({stamps[0]:%Y-%m-%d %H:%M} to {stamps[-1]:%Y-%m-%d %H:%M})"
        self._require_cover(minutes, spacing, place, span)
        return minutes

    def _require_cover(self, minutes: Floats, spacing: float, place: str, span: str = "") -> None:
        length = self.horizon.periods * self.horizon.step_minutes
        inside = minutes[(minutes > 1e-9 - spacing) & (minutes < length - 1e-9)]
        edges = np.concatenate([[-spacing], inside, [length]])
        if not len(inside) or np.diff(edges).max() > spacing + 1e-6:
            raise InputError(
                f"{place}: the series{span} does not cover the {length:g} minutes of the horizon; "
                "correct horizon.start or horizon.periods"
            )


def _never_negative(values: Floats, place: str) -> Floats:
    if values.min() < 0:
        row = np.argwhere(values < 0)[0][0]
        raise InputError(f"{place}: value {row + 1} is {values[row].min():g}; it must not be negative")
    return values
