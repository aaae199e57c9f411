"""Scenarios from forecasts: each price with several outcomes of wind, PV and demand.

The auction closes before the weather is known, so its price says little about the errors of the other
forecasts. Those of one day do belong together, and are never parted.
"""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from vppdecomp.errors import InputError
from vppdecomp.formats.limits import MAX_TABLE_CELLS, check_limit
from vppdecomp.scenarios.joint import (
    OUTCOMES_PER_PRICE,
    class_warnings,
    foresight_warnings,
    joint_leaves,
    under_prices,
)
from vppdecomp.scenarios.pool import Pool, random_stream
from vppdecomp.scenarios.sets import ScenarioSet
from vppdecomp.scenarios.settings import FORECAST_SCENARIOS, Recipe


def pair(recipe: Recipe, tables: Mapping[str, pd.DataFrame], ensembles: set[str], label: str) -> ScenarioSet:
    """The columns of `ensembles` are their members, and those of the other tables are the same days."""
    random = random_stream(recipe, "forecast", 0)
    others = [name for name in tables if name != "price"]
    groups = [[name for name in others if (name in ensembles) == kind] for kind in (True, False)]
    weathers = [_pool(tables, names, label) for names in groups if names]
    prices = (
        _pool(tables, ["price"], label) if "price" in tables else Pool(pd.Index(["none"]), {}, np.ones(1))
    )
    known, outcomes = len(prices.names), max((len(pool.names) for pool in weathers), default=1)
    count = recipe.sample or min(FORECAST_SCENARIOS, known * outcomes)
    if known * outcomes == 1:
        count = 1
    periods = len(next(iter(tables.values())))
    check_limit(count * periods, MAX_TABLE_CELLS, "values", f"{label}: scenarios.sample", "draw fewer")
    classes = min(recipe.price_classes or _price_count(count, known, outcomes), count) if known > 1 else 1
    reason = f"there are only {count:,} scenarios in all" if known > 1 else "the price is certain"
    warnings = class_warnings(recipe, classes, reason)
    if outcomes == 1:
        count = classes
    if classes > known:
        prices = prices.sampled(classes, random, label)
    else:
        prices = prices.take(np.sort(random.permutation(known)[:classes]))
    under = np.arange(count) * classes // count
    dealt = [_dealt(pool, count, math.ceil(count / classes), random, label) for pool in weathers]
    names = pd.Index([" + ".join(parts) for parts in zip(*(pool.names for pool in dealt), strict=True)])
    values = {name: series for pool in dealt for name, series in pool.values.items()}
    leaves = Pool(names, values, 1 / (classes * np.bincount(under)[under]))
    made = {name: leaves.table(name) for name in others}
    tree = joint_leaves(under, made, leaves.probabilities)
    if not others or "price" not in tables:
        return ScenarioSet(made or {"price": prices.table("price")}, tree, warnings=tuple(warnings))
    made = under_prices(made, prices.table("price"), under, names)
    return ScenarioSet(made, tree, warnings=(*warnings, *foresight_warnings(leaves, under)))


def _price_count(count: int, known: int, outcomes: int) -> int:
    """All known prices are used before any gets more outcomes. New ones are drawn once all pairs are taken."""
    if outcomes == 1:
        return count
    if count > known * outcomes:
        return math.ceil(count / outcomes)
    return min(known, max(count // OUTCOMES_PER_PRICE, math.isqrt(count), math.ceil(count / outcomes)))


def _pool(tables: Mapping[str, pd.DataFrame], series: list[str], label: str) -> Pool:
    """A series with one scenario is certain, and goes with every scenario of the others."""
    widest = max((tables[name] for name in series), key=lambda table: table.shape[1])
    names = widest.columns
    for name in series:
        if tables[name].shape[1] > 1 and set(tables[name].columns) != set(names):
            raise InputError(
                f"{label}: scenarios: the members of {' and '.join(series)} are paired by name, but {name} "
                f"has other names than '{names[0]}' to '{names[-1]}'; give them the same members"
            )
    matched = {
        name: table[names] if table.shape[1] > 1 else table.iloc[:, [0] * len(names)]
        for name, table in tables.items()
        if name in series
    }
    return Pool.of(matched, names, np.full(len(names), 1 / len(names)))


def _dealt(pool: Pool, count: int, hand: int, random: np.random.Generator, label: str) -> Pool:
    """Like cards from one shuffled pack, so that all are used evenly and no price gets one twice."""
    if 1 < len(pool.names) < hand and count == hand:
        pool = pool.sampled(hand, random, label)
    rows = np.resize(random.permutation(len(pool.names)), count)
    taken = pool.take(rows)
    if hand <= len(pool.names):
        return taken
    numbered = pd.Index([f"{name} ({place})" for place, name in enumerate(taken.names, 1)])
    return Pool(numbered, taken.values, taken.probabilities)
