"""Joint scenarios: all series of the same day stay together, under a class of similar prices.

A bid may depend on its price. If one leaf alone had that price, the bid would in effect see its wind and PV.
"""

import math
from collections.abc import Mapping
from typing import cast

import numpy as np
import pandas as pd

from vppdecomp.arrays import Floats, Ints
from vppdecomp.errors import InputError
from vppdecomp.scenarios.pool import Pool
from vppdecomp.scenarios.sets import ScenarioSet
from vppdecomp.scenarios.settings import ALWAYS_PRESENT, POWERS, Recipe
from vppdecomp.scenarios.weights import Given, match_weights

OUTCOMES_PER_PRICE = 4
"""A curve needs many prices, but a bid with fewer outcomes under it would all but know its weather."""
SEPARATOR = " / "
"""A scenario of wind, PV or demand called `A / B` belongs under the price scenario `A`."""


def combine_jointly(recipe: Recipe, tables: Mapping[str, pd.DataFrame], label: str) -> ScenarioSet:
    names, price_names, warnings = _pair(tables, label)
    paired = {name: table[price_names if name == "price" else names] for name, table in tables.items()}
    given = cast(Given | None, recipe.weights.joint)
    pool = Pool.of(paired, names, match_weights(given, names, f"{label}: scenarios.weights.joint"))
    pool, distances = pool.drawn(recipe, "joint", label), {}
    is_grouped = not names.equals(price_names) and recipe.sample is None
    if is_grouped and recipe.price_classes is None:
        classes, heads = pd.factorize(price_names[names.get_indexer(pool.names)])
        prices = tables["price"][heads]
    else:
        classes, leaders, distances["price"] = _classify(pool, recipe, label)
        prices = pool.take(leaders).table("price") if "price" in tables else pd.DataFrame(columns=["none"])
    if "price" in tables:
        warnings += class_warnings(recipe, prices.shape[1], "the scenarios have no more distinct prices")
    count = recipe.reduce.leaves
    if len(tables) == 1 and "price" in tables:
        count = prices.shape[1]
    if count is not None and count < len(pool.names):
        pool, classes, distances["wind and pv"] = _reduced(pool, classes, count, label)
    order = np.argsort(classes, kind="stable")
    pool, classes = pool.take(order), classes[order]
    made = {name: pool.table(name) for name in tables if name != "price"}
    leaves = joint_leaves(classes, made, pool.probabilities)
    if "price" in tables:
        warnings += foresight_warnings(pool, classes)
        made = under_prices(made, prices, classes, pool.names)
    distances = {name: distance for name, distance in distances.items() if distance}
    return ScenarioSet(made, leaves, distances, tuple(warnings))


def joint_leaves(classes: Ints, made: Mapping[str, pd.DataFrame], probabilities: Floats) -> pd.DataFrame:
    """Each leaf has its own column in each of the tables."""
    own = {n: np.arange(len(classes)) * (n in made) for n in POWERS if n in made or n in ALWAYS_PRESENT}
    return pd.DataFrame({"price": classes, **own, "probability": probabilities})


def _pair(tables: Mapping[str, pd.DataFrame], label: str) -> tuple[pd.Index, pd.Index, list[str]]:
    """The names that all series have, the price column of each, and a warning of any that were left out."""
    others = [table.columns for name, table in tables.items() if name != "price"] or [tables["price"].columns]
    names = others[0][np.all([others[0].isin(other) for other in others], axis=0)]
    price_names, known = names, tables["price"].columns if "price" in tables else names
    if not names.isin(known).any():
        price_names = pd.Index([name.rpartition(SEPARATOR)[0] for name in names])
    is_priced = price_names.isin(known)
    if not is_priced.any():
        spans = "; ".join(f"{name} has '{t.columns[0]}' to '{t.columns[-1]}'" for name, t in tables.items())
        raise InputError(
            f"{label}: scenarios.combine: joint scenarios are paired by day or name, but the series have "
            f'none in common ({spans}); give the same days, or set combine = "product"'
        )
    names, price_names = names[is_priced], price_names[is_priced]
    unused = {
        column
        for name, table in tables.items()
        for column in table.columns.difference(price_names if name == "price" else names)
    }
    if not unused:
        return names, price_names, []
    shown = ", ".join(sorted(unused)[:3]) + ", ..." * (len(unused) > 3)
    return names, price_names, [f"scenarios: left out {len(unused):,} that not every series has: {shown}"]


def _classify(pool: Pool, recipe: Recipe, label: str) -> tuple[Ints, Ints, float]:
    """Each scenario's class, the scenario whose prices each class takes, and the distance given up."""
    from vppdecomp.scenarios.reduction import fast_forward, redistribute

    if "price" not in pool.values:
        return np.zeros(len(pool.names), dtype=np.int64), np.zeros(1, dtype=np.int64), 0.0
    pool.check_reducible(f"{label}: scenarios.price_classes")
    prices, leaves = pool.points("price"), min(len(pool.names), recipe.reduce.leaves or len(pool.names))
    # With no wind or PV there is nothing to foresee, and so no need to group.
    is_free = recipe.price_classes is None and len(pool.values) > 1
    count = _default_classes(prices, leaves) if is_free else recipe.price_classes or leaves
    grouped = fast_forward(prices, pool.probabilities, count)
    sizes = np.bincount(grouped.nearest)
    if is_free and sizes.min() == 1 < sizes.max():
        grouped = redistribute(prices, pool.probabilities, grouped.kept[sizes > 1])
    return grouped.nearest, grouped.kept, grouped.distance


def _default_classes(prices: Floats, leaves: int) -> int:
    """Prices that all come repeated are classes already."""
    repeats = np.unique(prices, axis=0, return_counts=True)[1]
    return len(repeats) if repeats.min() > 1 and 2 * len(repeats) <= leaves else math.isqrt(leaves)


def _reduced(pool: Pool, classes: Ints, count: int, label: str) -> tuple[Pool, Ints, float]:
    from vppdecomp.scenarios.reduction import fast_forward

    place = f"{label}: scenarios.reduce.leaves"
    pool.check_reducible(place)
    if count <= classes.max():
        raise InputError(f"{place}: {classes.max() + 1} price classes need as many leaves; set price_classes")
    # Two to a class come first: a class cut down to one leaf would see its wind.
    reduction = fast_forward(pool.points(*POWERS), pool.probabilities, count, classes, least=2)
    return pool.take(reduction.kept, reduction.probabilities), classes[reduction.kept], reduction.distance


def under_prices(
    tables: Mapping[str, pd.DataFrame], prices: pd.DataFrame, classes: Ints, names: pd.Index
) -> dict[str, pd.DataFrame]:
    """With names that say which leaf is under which price, so that the tables alone give the tree."""
    heads = pd.Index([name.rpartition(SEPARATOR)[2] for name in prices.columns])
    tails = pd.Index([name.rpartition(SEPARATOR)[2] for name in names])
    if not (heads.is_unique and tails.is_unique):
        heads, tails = (index.str.replace(SEPARATOR, "/") for index in (prices.columns, names))
    leaves = heads[classes] + SEPARATOR + tails
    renamed = {name: table.set_axis(leaves, axis=1) for name, table in tables.items()}
    return {"price": prices.set_axis(heads, axis=1)} | renamed


def class_warnings(recipe: Recipe, made: int, reason: str) -> list[str]:
    asked = recipe.price_classes
    if asked is None or made >= asked:
        return []
    drawing = f", or draw more with scenarios.sample = {OUTCOMES_PER_PRICE * asked}" * (made > 1)
    return [f"scenarios.price_classes: there are {made:,}, not {asked:,}, since {reason}. Lower it{drawing}."]


def foresight_warnings(pool: Pool, classes: Ints) -> list[str]:
    outcomes = np.unique(pool.points(*POWERS), axis=0, return_inverse=True)[1].ravel()
    kinds = np.bincount(np.unique(np.column_stack([classes, outcomes]), axis=0)[:, 0])
    if not outcomes.any() or kinds.min() > 1:
        return []
    share = pool.probabilities[kinds[classes] == 1].sum()
    return [
        f"scenarios: foresight: {np.sum(kinds == 1):,} of {len(kinds):,} price classes, with "
        f"{100 * share:.3g} % of the probability, have a single outcome of wind and PV. A bid that depends "
        "on the price then knows that outcome, which overstates profit. Lower scenarios.price_classes, or "
        "keep more leaves."
    ]
