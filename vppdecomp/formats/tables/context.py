"""One request for data: whom to name in faults, and what was understood along the way."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from vppdecomp.errors import InputError
from vppdecomp.formats.limits import check_limit
from vppdecomp.formats.tables.source import Source
from vppdecomp.formats.toml.inline import inline_toml

MOST_LISTED = 8

Keep = Callable[[datetime.date], bool]


class RowError(InputError):
    """A fault of some rows, without which the others could be read."""

    rows: np.ndarray


@dataclass
class Context:
    source: Source
    place: str
    facts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    keep: Keep | None = None
    """The days that the caller uses, within those that the source names."""
    can_skip_days: bool = False
    depends_on_days: bool = False
    """Whether what was read might differ for a request that uses other days."""
    averaged: tuple[int, int] | None = None
    """The file's step and the longer one that was asked for, in seconds."""

    @property
    def where(self) -> str:
        return f"{self.source.file} ({self.place})"

    def fault(self, *texts: str) -> InputError:
        return InputError(*(f"{self.where}: {text}" for text in texts))

    def row_fault(self, rows: np.ndarray, *texts: str) -> RowError:
        fault = RowError(*self.fault(*texts).faults)
        fault.rows = rows
        return fault

    def setting(self, key: str, value: object = None) -> str:
        """A setting of this source as the user would write it."""
        if value is None:
            return f"{self.place}.{key}"
        return f"{self.place}.{key} = {inline_toml(value)}"

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def left_out(self, names: str) -> None:
        """Columns of numbers that are plainly no values."""
        if names:
            self.facts["left out"] = ", ".join(filter(None, [self.facts.get("left out"), names]))

    def check_limit(self, count: int, limit: int, what: str, fix: str = "split the file") -> None:
        check_limit(int(count), limit, what, self.where, fix)


def quoted(text: str) -> str:
    """A user's text, short and on one line."""
    return repr(text if len(text) <= 70 else text[:67] + "...")


def listed(texts: list[str], most: int = MOST_LISTED) -> str:
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    if seconds % 3600 == 0:
        return f"{seconds / 3600:g} h"
    return f"{seconds / 60:g} min" if seconds % 60 == 0 else f"{seconds:g} s"
