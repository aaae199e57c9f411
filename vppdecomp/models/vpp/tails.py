"""What a bid curve should do at prices beyond those of its scenarios.

There the plan says nothing, so each asset is judged by itself. Above the scenarios the curve rises to the least
that the plant would then want to deliver, and below them it falls to the most. Both can be kept up all day, so
no battery is asked for more than the plan asks of it.
"""

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.models.vpp.plant import Plant


class Tails:
    def __init__(self, plant: Plant) -> None:
        self._plant, prices = plant, plant.values["price"]
        # Beyond every price of the day, nothing is gained later by charging now, or by running now.
        self._dearest, self._cheapest = float(prices.max()), max(float(prices.min()), 0.0)

    @property
    def turning_prices(self) -> Floats:
        own = [price for asset in self._plant.stated_assets for price in asset.turning_prices(self._cheapest)]
        return np.array([0.0, self._dearest, self._cheapest, *own])

    def limits(self, period: int, prices: Floats) -> tuple[Floats, Floats]:
        """The least and the most MW that the plant would want to deliver at each of these prices."""
        plant = self._plant
        spilling, whole = self._supply(period)
        least, most = np.where(prices > 0, whole, spilling), np.where(prices >= 0, whole, spilling)
        for asset in plant.stated_assets:
            low, high = asset.wanted(period, prices, self._cheapest, self._dearest)
            least, most = least + low, most + high
        flows = plant.settings.grid.flow_limits
        return np.clip(least, *flows), np.clip(most, *flows)

    def _supply(self, period: int) -> Floats:
        """Wind and PV less demand, with all curtailment and with none, at the quantile that is best to bid."""
        plant, market = self._plant, self._plant.settings.market
        found = {name: values[plant.picks[name], period] for name, values in plant.values.items()}
        whole = found["wind"] + found["pv"] - found.get("demand", 0.0)
        spillable = (found["wind"].clip(min=0) + found["pv"].clip(min=0)) * market.curtailment
        spread = market.up_ratio - market.down_ratio
        level = (1 - market.down_ratio) / spread if spread > 0 else 0.5
        both = np.stack([whole - spillable, whole])
        return np.quantile(both, level, axis=1, weights=plant.probabilities, method="inverted_cdf")
