"""Evaluating the bids of a `vpp` run, through variants of its case. Every plan passes the model's audit."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.risk import Risk
from vppdecomp.engine.ranks.world import World
from vppdecomp.errors import InputError
from vppdecomp.models.base import Tables
from vppdecomp.models.case import Case
from vppdecomp.models.vpp import variants
from vppdecomp.models.vpp.clearing import clear_bids, mended_periods
from vppdecomp.models.vpp.orders import sent_curves
from vppdecomp.models.vpp.plant import PROFIT_PARTS, Plant
from vppdecomp.runs.runner import run
from vppdecomp.scenarios.settings import SERIES
from vppdecomp.studies.evaluate.subject import Batch, Subject, counted
from vppdecomp.studies.points import Record
from vppdecomp.studies.solves import exactly, proof, solve_for_plan

_BID_COLUMNS = ["period", "price", "bid_mw", "probability"]


class PlantSubject(Subject):
    def __init__(self, case: Case, options: Options, clearing: str, bidder: Case | None = None) -> None:
        """`bidder` is the run's case, whose orders these scenarios meet. Without it, bids clear as they are."""
        super().__init__(case, options)
        self.clearing, self._bidder = clearing, bidder

    @classmethod
    def settings_for(cls, case: Case, scenarios: Mapping[str, Any]) -> dict[str, Any]:
        horizon = {"periods": len(case.inputs["price"]), "step_hours": case.settings.horizon.step_hours}
        return {"model": "vpp", "horizon": horizon, "scenarios": scenarios}

    @property
    def probabilities(self) -> Floats:
        return self.case.inputs["leaves"]["probability"].to_numpy(dtype=float)

    @property
    def risk(self) -> Risk:
        return Risk(self.case.settings.risk.weight, self.case.settings.risk.confidence)

    def names(self) -> list[str]:
        plant = self.case.model.plant  # type: ignore[attr-defined]
        return [plant.scenario_name(leaf) for leaf in range(len(self.probabilities))]

    def draws(self) -> list[Ints]:
        return [
            self.case.inputs["leaves"][source].to_numpy(dtype=np.int64)
            for source in variants.series_of(self.case)
        ]

    def decision(self, tables: Tables) -> Any:
        return _listed(variants.weighted_bids(self.case, tables["bids"]))

    def moved_to(self, other: Case) -> "PlantSubject":
        own, theirs = (
            f"{len(case.inputs['price'])} periods of {case.settings.horizon.step_hours:g} h"
            for case in (self.case, other)
        )
        if own != theirs:
            raise InputError(f"{other.name} has {theirs}, and the run has {own}; give scenarios that match")
        for source in SERIES:
            had, has = (list(case.inputs.get(source, ["none"])) != ["none"] for case in (self.case, other))
            if had != has:
                fix = (
                    f"has none; add them to it, or give --{source} too"
                    if had
                    else "has them, but the run's plant has none; leave them out"
                )
                raise InputError(f"{source} scenarios: {other.name} {fix}")
        moved = variants.with_scenarios(self.case, other.inputs)
        return PlantSubject(moved, self.options, self.clearing, self.case)

    def settle(self, decision: Any, world: World) -> Record:
        settled = variants.with_given_bids(self.case, self._sold(decision))
        return self._outcomes(settled, world, "settling the bids")

    def wait_and_see(self, world: World) -> Record:
        return self._outcomes(variants.clairvoyant(self.case), world, "planning with perfect information")

    def plan_for_mean(self, world: World) -> Record:
        mean = variants.mean_forecast(self.case)
        result = solve_for_plan(mean, exactly(self.options), world, "planning for the mean scenario")
        return proof(result) | {"decision": _listed(variants.weighted_bids(mean, result.bids))}

    def best_for(self, batch: Batch, world: World) -> Record:
        case = variants.some_leaves(self.case, *batch)
        # Per-price bids reach the exchange as a curve, so the best curve is what they could have been.
        if case.settings.market.bidding == "per-price":
            case = variants.with_bidding(case, "curve")
        return proof(run(case, self.options, world))

    def draw_batch(self, like: Subject, size: int, random: np.random.Generator) -> Batch:
        counts = np.array([len(np.unique(labels)) for labels in like.draws()])
        if not (self._is_product() and counts.prod() == len(like.probabilities)):
            return super().draw_batch(like, size, random)
        shares = [variants.shares(self.case, source) for source in variants.series_of(self.case)]
        varies = np.array([len(share) > 1 for share in shares])
        growth = (size / counts[varies].prod()) ** (1 / max(varies.sum(), 1))
        picks = [
            random.choice(len(share), max(round(count * growth), 1) if len(share) > 1 else 1, p=share)
            for share, count in zip(shares, counts, strict=True)
        ]
        leaf_at = np.empty([len(share) for share in shares], dtype=np.int64)
        leaf_at[tuple(self.draws())] = np.arange(len(self.probabilities))
        return counted(leaf_at[np.ix_(*picks)].ravel())

    def why_no_values(self, summary: Mapping[str, Any]) -> str | None:
        settings = self.case.settings
        # The setting `orders` came with the present reading of data sheets.
        has_sheet = settings.wear.model != "none" and any(fleet.cycle_life for fleet in settings.battery)
        if has_sheet and "orders" not in summary["settings"]:
            return "the run priced the wear of a cycle_life table too low, by an earlier rule"
        return None

    def explain(self, decision: Any) -> tuple[dict[str, pd.DataFrame], list[str]]:
        bids, prices = pd.DataFrame(decision), self.case.inputs["price"]
        cleared = pd.DataFrame(
            {
                "price_scenario": np.repeat(prices.columns.to_numpy(dtype=object), len(prices)),
                "period": np.tile(np.arange(len(prices)), prices.shape[1]),
                "price": prices.to_numpy().T.ravel(),
                "bid_mw": self._sold(decision).to_numpy().T.ravel(),
            }
        )
        mended = mended_periods(bids)
        note = (
            f"In {mended} of {len(prices)} periods the run's bids fall as the price rises, which no "
            'exchange accepts, so the nearest curve was cleared. market.bidding = "curve" finds the best one.'
        )
        return {"cleared_bids": cleared}, [note] * bool(mended)

    def _is_product(self) -> bool:
        """Whether the series are independent, with a leaf for every combination."""
        shares = [variants.shares(self.case, source) for source in variants.series_of(self.case)]
        if math.prod(map(len, shares)) != len(self.probabilities):
            return False
        joint = np.prod([share[labels] for share, labels in zip(shares, self.draws(), strict=True)], axis=0)
        return np.allclose(joint, self.probabilities, rtol=1e-9, atol=0)

    def _sold(self, decision: Any) -> pd.DataFrame:
        bids = pd.DataFrame(decision)
        if self._bidder is not None:
            bids = sent_curves(Plant(self._bidder.settings, self._bidder.inputs), bids)
        return clear_bids(bids, self.case.inputs["price"], self.clearing)

    def _outcomes(self, case: Case, world: World, purpose: str) -> Record:
        neutral = variants.risk_neutral(case)
        # These scenarios are independent, so the whole extensive form would only be slower.
        options = replace(self.options, method="ef-split") if self.options.method == "ef" else self.options
        result = solve_for_plan(neutral, replace(options, keep="brief"), world, purpose)
        mine = result.scenarios[["scenario", "profit", *PROFIT_PARTS]]
        table = pd.concat([part for part in world.gather_all(mine) if len(part)]).sort_values("scenario")
        outcomes = table.drop(columns="scenario").rename(columns={"profit": "value"})
        return proof(result) | {"outcomes": outcomes.to_dict("list")}


def _listed(bids: pd.DataFrame) -> dict[str, list[float]]:
    return {name: bids[name].tolist() for name in _BID_COLUMNS}
