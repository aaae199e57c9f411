"""All that the plant asks of an asset. Arrays have a row for each scenario and a column for each period."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from vppdecomp.arrays import Bools, Floats
from vppdecomp.assets.checks import Checks
from vppdecomp.engine.problem.responses import Block
from vppdecomp.models.vpp.settings import VppSettings

Columns = dict[str, Floats]
State = Sequence[Floats]
"""The few decisions from which all of an asset's schedule follows."""
Values = list[tuple[Any, np.ndarray]]
"""Pyomo variables, each with its values."""


class Power(NamedTuple):
    """A column of a kind's table that the table `schedules` sums over its assets."""

    column: str
    total: str
    title: str
    sign: int
    """1 for output and -1 for use."""


class PriceRange(NamedTuple):
    """Over all scenarios and periods, per MWh."""

    lowest_for_surplus: float
    highest: float
    highest_for_shortfall: float


class Surroundings(NamedTuple):
    """What bounds the use that a best plan can make of an asset."""

    others: Sequence["Asset"]
    peak_mw: float
    """Of wind, PV and demand together."""
    flow_limits: tuple[float, float]
    prices: PriceRange
    largest_given_bid: float


@dataclass(frozen=True, eq=False)
class Asset(ABC):
    name: str
    periods: int
    hours: float

    key: ClassVar[str]
    """Names its list in the settings, and its blocks in Pyomo."""
    title: ClassVar[str]
    """Of the kind's net output, in a report."""
    table: ClassVar[str]
    name_column: ClassVar[str]
    decisions: ClassVar[dict[str, type]]
    """The first columns of its table. The audit starts from them."""
    costs: ClassVar[tuple[str, ...]]
    """The other columns, which are parts of the profit."""
    powers: ClassVar[tuple[Power, ...]]
    figures: ClassVar[tuple[str, ...]] = ()
    """Of each asset, in the summary."""
    state_length: ClassVar[int]

    @classmethod
    @abstractmethod
    def all_in(cls, settings: VppSettings, periods: int) -> list[Self]: ...

    @abstractmethod
    def describe(self) -> str: ...

    @abstractmethod
    def warnings(self) -> Iterator[str]: ...

    @property
    @abstractmethod
    def ratings(self) -> tuple[float, float]:
        """In MW, the most that it can take and the most that it can give."""

    @property
    def usable_mw(self) -> float:
        """The most that it can move in one period, either way."""
        return max(self.ratings)

    @abstractmethod
    def usable(self, around: Surroundings) -> Self:
        """With its limits cut to what a best plan can use.

        People write 1e15 for "no limit". As a coefficient, or as the measure of a tolerance, that drowns all else.
        """

    @abstractmethod
    def formulate(self, block: Any) -> tuple[list[Any], Any]:
        """Fills a Pyomo block. Returns the output in each period, and the cost."""

    def needed_integers(self, block: Any, surplus_price: Floats, most_flow: float) -> list[tuple[Any, Bools]]:
        """Variables that need to be whole in only some periods of a scenario, each with those periods."""
        return []

    @abstractmethod
    def state_of(self, block: Any, values: Any) -> State:
        """`values` gives those of a Pyomo variable."""

    @abstractmethod
    def values_of(self, block: Any, state: State) -> Values: ...

    @abstractmethod
    def idle_state(self) -> State:
        """For one scenario, in which it stays as it is."""

    @property
    def has_oracle(self) -> bool:
        return True

    @abstractmethod
    def oracle(self) -> Block:
        """Its states are this asset's, side by side."""

    @property
    @abstractmethod
    def data(self) -> Sequence[object]:
        """The dataclasses whose numbers give a state its meaning and its cost."""

    @abstractmethod
    def output(self, state: State) -> Floats: ...

    @abstractmethod
    def tabulate(self, state: State) -> Sequence[Floats]:
        """Its `decisions`, then its `costs`."""

    @abstractmethod
    def audit(self, checks: Checks, decisions: Sequence[Floats]) -> tuple[Sequence[Floats], Sequence[Floats]]:
        """Checks stored decisions. Returns its `costs`, and its `figures` for each scenario."""

    def turning_prices(self, cheapest: float) -> Sequence[float]:
        """Those at which `wanted` changes, apart from `cheapest` and `dearest`."""
        return ()

    @abstractmethod
    def wanted(self, period: int, prices: Floats, cheapest: float, dearest: float) -> tuple[Floats, Floats]:
        """The least and the most that it would deliver at each of these prices, on a day with those extremes."""

    @abstractmethod
    def next_day(self, rows: pd.DataFrame) -> dict[str, float | None]:
        """The settings with which it starts after these rows of its table."""
