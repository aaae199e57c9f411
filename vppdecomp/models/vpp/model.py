"""The `vpp` model: root, then price scenario, then wind and PV."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from vppdecomp.engine.problem.interfaces import Monotone, Problem
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.problem.risk import Risk
from vppdecomp.engine.problem.tree import Tree
from vppdecomp.engine.ranks.world import World
from vppdecomp.formats.sources import Sources
from vppdecomp.models.base import Audit, Model, Tables
from vppdecomp.models.vpp.audit import audit
from vppdecomp.models.vpp.corrections import before_corrections
from vppdecomp.models.vpp.inputs import plant_warnings, read_scenarios
from vppdecomp.models.vpp.orders import order_table
from vppdecomp.models.vpp.plant import Plant
from vppdecomp.models.vpp.response import PlantResponse
from vppdecomp.models.vpp.schedules import Schedules
from vppdecomp.models.vpp.settings import VppSettings
from vppdecomp.models.vpp.tables import bid_table, scenario_tables

_PIECE_VALUES = 1_000_000
"""Of schedules, in one piece of the tables. Laid out and audited, each takes about 100 bytes."""
_LIGHT_ASSETS = 3
"""One day of so few, as a backtest settles, is solved by branching long before a solver's heuristics pay."""


class VppModel(Model[VppSettings]):
    settings_type = VppSettings
    sense = "max"
    revision = 1
    storing_seconds = 2e-4
    whole_tables = ("bids", "orders")

    @classmethod
    def read_inputs(cls, settings: VppSettings, sources: Sources) -> Tables:
        made = read_scenarios(settings, sources)
        for warning in plant_warnings(settings, made):
            sources.warn(warning)
        return made.inputs

    @classmethod
    def as_solved(cls, settings: VppSettings, revision: int) -> tuple[VppSettings, list[str]]:
        return before_corrections(settings) if revision < 1 else (settings, [])

    @cached_property
    def plant(self) -> Plant:
        return Plant(self.settings, self.inputs)

    @property
    def _one_bid(self) -> bool:
        return self.settings.market.bidding == "fixed" and self.plant.given_bids is None

    @cached_property
    def _tree(self) -> Tree:
        plant = self.plant
        # Given bids leave the scenarios nothing to agree on, so each is then a node of its own.
        bidders = plant.picks["price"] if plant.given_bids is None else np.arange(len(plant.probabilities))
        nodes = np.stack([np.zeros_like(bidders), bidders][: 1 if self._one_bid else 2])
        return Tree(nodes, plant.probabilities, plant.scenario_name)

    @cached_property
    def response(self) -> PlantResponse:
        stage = self._tree.stages - 1
        return PlantResponse(self.plant, self._tree.first_leaves(stage)[:-1], stage)

    def problem(self) -> Problem:
        plant, risk = self.plant, self.settings.risk
        chosen = plant.given_bids is None
        curved = chosen and self.settings.market.bidding == "curve"
        has_oracles = all(asset.has_oracle for asset in plant.assets)
        return Problem(
            tree=self._tree,
            widths=(plant.periods,) if self._one_bid else (0, plant.periods),
            program=lambda leaf: self.response.formulation.program(leaf),
            risk=Risk(risk.weight, risk.confidence) if chosen and risk.weight > 0 else None,
            monotone=Monotone(1, plant.values["price"]) if curved else None,
            price_response=(lambda: self.response) if has_oracles else None,
            light=len(plant.probabilities) == 1 and len(plant.assets) <= _LIGHT_ASSETS,
        )

    def tabulate(self, plan: Plan, world: World) -> Tables:
        plan = self._shortened(plan)
        return self._whole_tables(plan, world) | scenario_tables(self.plant, plan)

    def tabulate_in_pieces(self, plan: Plan, world: World) -> Iterator[Tables]:
        plan = self._shortened(plan)
        whole = self._whole_tables(plan, world)
        size = max(_PIECE_VALUES // Schedules.width(self.plant), 1)
        for start in range(0, max(len(plan.leaves), 1), size):
            yield whole | scenario_tables(
                self.plant, plan.take(np.arange(len(plan.leaves))[start : start + size])
            )
            whole = {}

    def _shortened(self, plan: Plan) -> Plan:
        """Tables are made from schedules, also for a plant that the oracles cannot solve."""
        return replace(self.problem(), price_response=lambda: self.response).shortened(plan)

    def _whole_tables(self, plan: Plan, world: World) -> dict[str, pd.DataFrame]:
        bids = bid_table(self.plant, plan, world)
        return {"bids": bids} | (
            {} if self.plant.delivery is None else {"orders": order_table(self.plant, bids)}
        )

    def audit(self, tables: Tables, world: World) -> Audit:
        return self.audit_pieces([tables], world)

    def audit_pieces(self, pieces: Iterable[Tables], world: World) -> Audit:
        return audit(self.plant, pieces, world)

    def describe(self) -> dict[str, str]:
        plant, market = self.plant, self.settings.market
        facts = {
            "horizon": f"{plant.periods} periods of {plant.hours:g} h",
            "series": ", ".join(f"{len(names):,} {source}" for source, names in plant.names.items()),
            "bidding": market.bidding,
        }
        if plant.delivery is not None:
            facts["delivery"] = f"{plant.delivery.iloc[0, 0]} to {plant.delivery.iloc[-1, 1]}"
        return facts | {f"{asset.key} {asset.name}": asset.describe() for asset in plant.stated_assets}
