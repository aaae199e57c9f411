"""Reading a `vpp` case's scenarios, and warning of what in it may mislead."""

from collections.abc import Iterator

from vppdecomp.formats.sources import Sources
from vppdecomp.models.vpp.kinds import assets_of
from vppdecomp.models.vpp.settings import VppSettings
from vppdecomp.scenarios.building import build_set
from vppdecomp.scenarios.sets import ScenarioSet
from vppdecomp.scenarios.settings import POWERS

_DWARFING = 25
"""Times the rest of the plant. Real hybrids stay below it, and a country's output is thousands of times more."""
_FEWEST_POINTS = 16
"""Of an order. A step takes two, and a plant with a few assets has several steps."""
_FEWEST_LOTS = 20
"""In the plant's size. With fewer, rounding moves a bid by a few percent of it."""


def read_scenarios(settings: VppSettings, sources: Sources) -> ScenarioSet:
    """Their warnings go to `sources`."""
    horizon, limits = settings.horizon, settings.orders.price_limits
    made = build_set(settings.scenarios, sources, horizon.periods, horizon.step_hours, limits)
    for warning in (*made.warnings, *_unscaled(settings, made)):
        sources.warn(warning)
    if "step_hours" not in horizon.model_fields_set:
        sources.warn_of_averaging("horizon.step_hours")
    return made


def plant_warnings(settings: VppSettings, made: ScenarioSet) -> Iterator[str]:
    for asset in assets_of(settings, len(next(iter(made.tables.values())))):
        yield from asset.warnings()
    if made.delivery is not None:
        yield from _order_warnings(settings, made)


def _firm_mw(settings: VppSettings, made: ScenarioSet) -> float:
    return sum(asset.usable_mw for asset in assets_of(settings, len(next(iter(made.tables.values())))))


def _peaks(made: ScenarioSet) -> dict[str, float]:
    return {name: float(table.to_numpy().max()) for name, table in made.tables.items() if name in POWERS}


def _unscaled(settings: VppSettings, made: ScenarioSet) -> Iterator[str]:
    sizes = {name: getattr(settings.scenarios.capacity, f"{name}_mw") for name in POWERS}
    grid = [limit for limit in (settings.grid.export_mw, settings.grid.import_mw) if limit]
    rest = max([_firm_mw(settings, made) + sum(filter(None, sizes.values())), *grid])
    for name, peak in _peaks(made).items():
        if sizes[name] is None and 0 < _DWARFING * rest < peak:
            yield (
                f"scenarios.{name} reaches {peak:,.0f} MW, which dwarfs the {rest:,.4g} MW of the rest of the "
                f"plant. If it is a region's series, scale it with scenarios.capacity.{name}_mw; if it is the "
                f"plant's own, set that and source_{name}_mw to its size."
            )


def _order_warnings(settings: VppSettings, made: ScenarioSet) -> Iterator[str]:
    rules, prices = settings.orders, made.tables["price"].to_numpy()
    if settings.market.bidding == "per-price" and prices.shape[1] > 1:
        yield (
            "market.bidding: per-price bids may fall as the price rises, so orders.csv holds the nearest curve "
            'that does not. market.bidding = "curve" finds the best one.'
        )
    if prices.min() < rules.price_floor or prices.max() > rules.price_cap:
        yield (
            f"scenarios.price runs from {prices.min():,.2f} to {prices.max():,.2f}, beyond what the orders "
            "cover; set orders.price_floor and orders.price_cap to your market's."
        )
    if rules.max_points < _FEWEST_POINTS and settings.market.bidding != "fixed":
        yield (
            f"orders.max_points: a curve of {rules.max_points} points, two of them at the price floor and cap, "
            "may lie far from the bids, and earn much less than the objective. Raise it to the exchange's limit "
            f'if that is {_FEWEST_POINTS} or more; if not, set market.bidding = "fixed", which needs only 2.'
        )
    size = _firm_mw(settings, made) + sum(_peaks(made).values())
    if 0 < size < _FEWEST_LOTS * rules.volume_lot_mw and "volume_lot_mw" not in rules.model_fields_set:
        yield (
            f"orders: lots of {rules.volume_lot_mw:g} MW are coarse for a plant of {size:.3g} MW; set "
            "orders.volume_lot_mw to the least that you can trade."
        )
