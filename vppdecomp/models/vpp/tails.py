"""What a bid curve should do at prices beyond those of its scenarios.

There the plan says nothing, so each asset is judged by itself. Above the scenarios the curve rises to the least
that the plant would then want to deliver, and below them it falls to the most. Both can be kept up all day, so
no battery is asked for more than the plan asks of it.
"""

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.assets.thermal import ThermalUnit
from vppdecomp.models.vpp.plant import Plant


class Tails:
    def __init__(self, plant: Plant) -> None:
        self._plant, prices = plant, plant.values["price"]
        self._reaches = [unit.reach(plant.periods) for unit in plant.stated_units]
        # Beyond every price of the day, nothing is gained later by charging now, or by running now.
        self._dearest, self._cheapest = float(prices.max()), max(float(prices.min()), 0.0)
        self._running = [_cost_of_shortest_run(unit) / plant.hours for unit in plant.stated_units]
        self._resting = [
            min(_least_mean_cost(unit) / plant.hours, self._cheapest) for unit in plant.stated_units
        ]

    @property
    def turning_prices(self) -> Floats:
        return np.array([0.0, self._dearest, self._cheapest, *self._running, *self._resting])

    def limits(self, period: int, prices: Floats) -> tuple[Floats, Floats]:
        """The least and the most MW that the plant would want to deliver at each of these prices."""
        plant = self._plant
        spilling, whole = self._supply(period)
        least, most = np.where(prices > 0, whole, spilling), np.where(prices >= 0, whole, spilling)
        for (low, high), running, resting in zip(self._reaches, self._running, self._resting, strict=True):
            least += np.where(prices > running, high[period], low[period])
            most += np.where(prices >= resting, high[period], low[period])
        for battery in plant.stated_batteries:
            storage = battery.storage.with_usable_power(plant.hours)
            if period < len(storage.recovery):
                charge, discharge = storage.flows(np.array(storage.recovery), plant.hours)
                least, most = (each + discharge[period] - charge[period] for each in (least, most))
            else:
                least -= storage.charge_mw * (prices <= self._dearest)
                most += storage.discharge_mw * (prices >= self._cheapest)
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


def _cost_of_shortest_run(unit: ThermalUnit) -> float:
    """For each MW and period, at full output with the start included, and never below the last MW's cost."""
    last = np.diff(unit.level_costs)[-1:] / np.diff(unit.levels)[-1:]
    return float(max([(unit.level_costs[-1] + unit.start_cost / unit.min_up) / unit.max_mw, *last]))


def _least_mean_cost(unit: ThermalUnit) -> float:
    running = unit.levels > 0
    return float((unit.level_costs[running] / unit.levels[running]).min())
