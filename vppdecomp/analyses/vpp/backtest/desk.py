"""Runs the strategies through the days of a backtest."""

from dataclasses import dataclass
from functools import partial

from vppdecomp.analyses.vpp.backtest.accounts import Ledger, account
from vppdecomp.analyses.vpp.backtest.days import STRATEGIES, State, trade
from vppdecomp.analyses.vpp.backtest.deliveries import Deliveries
from vppdecomp.analyses.vpp.backtest.history import BacktestHistory
from vppdecomp.analyses.vpp.backtest.past_days import PastDays
from vppdecomp.engine.options import Options
from vppdecomp.engine.ranks.world import World
from vppdecomp.errors import InputError
from vppdecomp.models.vpp.clearing import require_rule
from vppdecomp.studies.backtest import Backtest
from vppdecomp.studies.points import Points, Record
from vppdecomp.studies.running import Findings, Task
from vppdecomp.studies.solves import terms

_WINDOW_DAYS = 28


class PlantBacktest(Backtest):
    def task(self) -> Task:
        require_rule(self.clearing)
        recipe = self.case.settings.scenarios
        usual = _WINDOW_DAYS if recipe.forecast is None else recipe.forecast.error_days
        window = usual if self.window is None else self.window
        history = (PastDays if recipe.delivery is None else Deliveries)(self.case, window, self.end)
        days = history.trading_days(self.start, self.end)
        settings = terms(self.options) | {
            "start": days[0],
            "window": history.window,
            "clearing": self.clearing,
        }
        desk = _Desk(history, days, history.notes(days, self.end), self.options, self.clearing)
        return Task("backtest", self.case, settings, desk.work, {"end": days[-1]})


@dataclass(frozen=True)
class _Desk:
    history: BacktestHistory
    days: list[str]
    notes: list[str]
    options: Options
    clearing: str

    def work(self, points: Points) -> Findings:
        self._refuse_changed_data(points)
        points.expected = len(self.days) * len(STRATEGIES)
        states: dict[str, State] = {strategy: {} for strategy in STRATEGIES}
        ledger: Ledger = {}
        for day in self.days:
            # The stochastic plan is by far the most work, so it gets all ranks.
            first, *others = STRATEGIES
            records = [points.together(_key(day, first), partial(self._trade, day, [first], states, 0))]
            keys = [_key(day, strategy) for strategy in others]
            records += points.spread(keys, partial(self._trade, day, others, states))
            for strategy, record in zip(STRATEGIES, records, strict=True):
                ledger[day, strategy], states[strategy] = record, record["state"]
        return account(self.history.case.settings, ledger, self.notes)

    def _trade(
        self, day: str, among: list[str], states: dict[str, State], index: int, world: World
    ) -> Record:
        strategy = among[index]
        record = trade(self.history.day(day), strategy, states[strategy], self.options, self.clearing, world)
        return record | {"data": self.history.fingerprint(day)}

    def _refuse_changed_data(self, points: Points) -> None:
        kept = points.kept([_key(day, STRATEGIES[0]) for day in self.days])
        for day, record in zip(self.days, kept, strict=True):
            if record is not None and record["data"] != self.history.fingerprint(day):
                raise InputError(
                    f"{points.folder} holds a different study, so it cannot be resumed: "
                    f"the history up to {day} differs"
                )


def _key(day: str, strategy: str) -> str:
    return f"{day} {strategy}"
