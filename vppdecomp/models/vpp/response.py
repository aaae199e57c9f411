"""The plant as the engine's `PriceResponse`: with the bid free, each asset just follows a price."""

import hashlib
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.problem.responses import Block, Terms
from vppdecomp.models.vpp.idle import idle_plan
from vppdecomp.models.vpp.plant import Plant
from vppdecomp.models.vpp.schedules import Schedules

if TYPE_CHECKING:
    from vppdecomp.models.vpp.formulation import PlantFormulation


class PlantResponse:
    """`bidders` has a leaf for each node that bids. Neither Pyomo nor numba is loaded before it is needed."""

    def __init__(self, plant: Plant, bidders: Ints, bid_stage: int) -> None:
        self._plant, self._bidders, self._bid_stage = plant, bidders, bid_stage
        self.flow_limits = plant.flow_limits

    @cached_property
    def formulation(self) -> "PlantFormulation":
        from vppdecomp.models.vpp.formulation import PlantFormulation

        return PlantFormulation(self._plant, self._bid_stage)

    @cached_property
    def blocks(self) -> list[Block]:
        return [asset.oracle() for asset in self._plant.assets]

    def terms(self, leaves: Ints) -> Terms:
        series, hours = self._plant.series(leaves), self._plant.hours
        prices = (hours * series.price, hours * series.surplus_price, hours * series.shortfall_price)
        supply = series.wind + series.pv - series.demand
        return Terms(*prices, supply - series.spillable, supply)

    def shared_bounds(self) -> tuple[Floats, Floats]:
        series = self._plant.series(self._bidders)
        return series.least_bid, series.most_bid

    def expand(self, leaves: Ints, schedules: Floats) -> Floats:
        return self.formulation.solutions(leaves, Schedules.split(self._plant, schedules))

    def shorten(self, leaves: Ints, solutions: Floats) -> Floats:
        return self.formulation.schedules(leaves, solutions).joined()

    def fallback(self, leaves: Ints) -> Plan:
        return idle_plan(self._plant, leaves)

    def signature(self) -> str:
        plant = self._plant
        numbers: list[Any] = [plant.hours, self.flow_limits, *plant.series(self._bidders[:1])]
        for data in (data for asset in plant.assets for data in asset.data):
            numbers += [
                np.nan if value is None else value
                for value in vars(data).values()
                if not isinstance(value, str)
            ]
        # Single precision hides the last bits, which differ between processors.
        return hashlib.sha256(
            np.concatenate([np.ravel(each) for each in numbers], dtype="<f4").tobytes()
        ).hexdigest()
