"""What commands print. Text goes out as it is, never as markup."""

import math
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from vppdecomp.cluster.launch import on_terminal

if TYPE_CHECKING:
    from vppdecomp.engine.search.state import Progress

_HEADER = f"{'time':>9} {'iteration':>9}  {'step':<8} {'objective':>16} {'bound':>16} {'gap':>10}"
_LOG_SECONDS = 1.0
_TICK_SECONDS = 0.25


def number(value: float | None) -> str:
    if value is None or not math.isfinite(value):
        return "-"
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value + 0.0:,.2f}" if abs(value) >= 100 else f"{round(value, 4) + 0.0:.4f}"


def percent(gap: float | None) -> str:
    return "-" if gap is None or not math.isfinite(gap) else f"{100 * gap:.3f} %"


def warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr, flush=True)


def print_facts(facts: Mapping[str, Any], indent: int = 0) -> None:
    """Names and values in two columns; a nested mapping is indented under its name."""
    width = max(map(len, facts), default=0)
    for name, value in facts.items():
        if isinstance(value, Mapping):
            if value:
                print(" " * indent + name)
                print_facts(value, indent + 2)
        else:
            shown = f"{number(value):>14}" if value is None or type(value) in (int, float) else value
            print(f"{' ' * indent}{name:<{width}}  {shown}")


def print_summary(summary: Mapping[str, Any]) -> None:
    unit = f" {summary['currency']}" if summary["currency"] else ""
    ranks = f"{summary['ranks']} rank{'s' * (summary['ranks'] > 1)}"
    print()
    print_facts(
        {
            "status": summary["status"],
            "objective": "no plan" if summary["objective"] is None else _objective(summary, unit),
            "bound": "none" if summary["bound"] is None else number(summary["bound"]) + unit,
            "gap": percent(summary["gap"]) + _scope(summary),
            "time": f"{summary['seconds']:.1f} s with {summary['method']} on {ranks}",
        }
    )
    if summary["figures"]:
        print()
        print_facts({name: summary[name] for name in summary["figures"]})


def _objective(summary: Mapping[str, Any], unit: str) -> str:
    value = number(summary["objective"])
    if "paths" not in summary:
        return f"{value}{unit} (audit passed)"
    if "objective_error" not in summary:
        return f"{value}{unit} (the policy's exact value, on all {summary['paths']:,} paths; audit passed)"
    what = (
        "a ceiling on the policy's risk"
        if summary["settings"]["nested_risk"]["weight"]
        else "the policy's mean"
    )
    how = (
        f"an estimate of {what}, with its 95 % interval, from {summary['paths']:,} fresh paths; audit passed"
    )
    return f"{value} ± {number(summary['objective_error'])}{unit} ({how})"


def _scope(summary: Mapping[str, Any]) -> str:
    if summary["gap"] is None:
        return ""
    end = ", from the worse end of the interval" * ("objective_error" in summary)
    return end + (f", for {summary['proof_holds_for']} alone" if "proof_holds_for" in summary else "")


class ProgressLog:
    """Fixed columns: a line a second at most in a log, and on a terminal also a last line that keeps moving."""

    def __init__(self) -> None:
        self._live = on_terminal()
        self._latest: Progress | None = None
        self._heard_at = 0.0
        self._logged: Progress | None = None
        self._lock = threading.Lock()
        self._done = threading.Event()

    def note(self, text: str) -> None:
        self._write(text)

    def progress(self, progress: "Progress") -> None:
        if self._latest is None:
            self._write(_HEADER)
        self._latest, self._heard_at = progress, time.monotonic()
        logged = self._logged
        if (
            logged is None
            or progress.seconds - logged.seconds >= _LOG_SECONDS
            or progress.gap < logged.gap / 2
        ):
            self._log_latest()

    @contextmanager
    def running(self) -> Iterator["ProgressLog"]:
        ticker = threading.Thread(target=self._tick, daemon=True)
        ticker.start()
        try:
            yield self
        finally:
            self._done.set()
            ticker.join()
            self._log_latest()
            self._write("", end="")

    def _tick(self) -> None:
        while not self._done.wait(_TICK_SECONDS):
            if (latest := self._latest) is None:
                continue
            silent = time.monotonic() - self._heard_at
            if silent > _LOG_SECONDS:
                self._log_latest()
            if self._live:
                self._write(_row(latest._replace(seconds=latest.seconds + silent)), end="")

    def _log_latest(self) -> None:
        latest = self._latest
        if latest is not None and latest is not self._logged:
            self._logged = latest
            self._write(_row(latest))

    def _write(self, text: str, end: str = "\n") -> None:
        # A closed pipe or a full log disk is no reason to end a long solve.
        with self._lock, suppress(OSError):
            print(("\r\x1b[K" if self._live else "") + text, end=end, flush=True)


def _row(progress: "Progress") -> str:
    figures = f"{number(progress.objective):>16} {number(progress.bound):>16} {percent(progress.gap):>10}"
    return f"{progress.seconds:>7.1f} s {progress.iteration:>9}  {progress.step:<8} {figures}"
