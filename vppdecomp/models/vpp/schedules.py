"""The plant's decisions in short: all that a plan keeps, and all that its tables are made from."""

from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.models.vpp.kinds.base import State
from vppdecomp.models.vpp.plant import Plant


class Schedules(NamedTuple):
    """Arrays with a row for each scenario and a column for each period."""

    bid: Floats
    supply: Floats
    """Wind and PV, less curtailment and demand."""
    states: list[State]
    """Of each asset."""

    @staticmethod
    def width(plant: Plant) -> int:
        return plant.periods * (2 + sum(asset.state_length for asset in plant.assets))

    @classmethod
    def split(cls, plant: Plant, joined: Floats) -> "Schedules":
        rest = iter(np.hsplit(joined, cls.width(plant) // plant.periods))
        return cls(next(rest), next(rest), [[*islice(rest, asset.state_length)] for asset in plant.assets])

    def joined(self) -> Floats:
        return np.hstack([self.bid, self.supply, *chain(*self.states)])

    def flow(self, plant: Plant) -> Floats:
        """To the grid."""
        return sum(
            (asset.output(state) for asset, state in zip(plant.assets, self.states, strict=True)), self.supply
        )
