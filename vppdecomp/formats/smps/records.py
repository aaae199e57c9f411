"""The layout that core, time and stoch files share: sections of records, each a line of fields."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import NamedTuple

from vppdecomp.errors import InputError

INFINITE = 1e20
"""Bounds and right-hand sides from here on mean no limit."""
_LARGEST_COEFFICIENT = 1e15
_MOST_FAULTS = 20
_MOST_NAMES_TO_SEARCH = 5000
_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
_FIXED_LINE = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})")
_FIXED_WIDTH = 61
_OFTEN_SET_NAMES = ("RHS", "RANGES", "BOUNDS")
_TAKE_OPTIONS = ("PERIODS", "INDEP", "BLOCKS", "SCENARIOS")
_UNSUPPORTED = {
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"), "quadratic terms"),
    **dict.fromkeys(("SOS", "SETS"), "special ordered sets"),
    **dict.fromkeys(("CHANCE", "ICC"), "chance constraints"),
    **dict.fromkeys(("ROBUST", "PLINQUAD", "LINQUAD"), "penalty terms"),
    **dict.fromkeys(("GENCONS", "PWLOBJ", "INDICATORS"), "general constraints"),
    **dict.fromkeys(("LAZYCONS", "USERCUTS"), "rows kept outside ROWS"),
    "CSECTION": "cones",
    "SIMPLE": "simple recourse",
    "NODES": "a tree given node by node",
    "DISTRIB": "random variables for linear transforms",
    "ARCS": "a network",
}


class RecordError(Exception):
    """What is wrong with the record being read, and the fix."""


class Record(NamedTuple):
    line: int
    text: str


@dataclass
class RecordSection:
    name: str
    words: list[str]
    """What follows the name on its line."""
    line: int
    records: list[Record] = field(default_factory=list)

    def with_words_as_record(self) -> "RecordSection":
        """For a section whose one value may stand on the line of its name."""
        first = [Record(self.line, " ".join(self.words))] if self.words else []
        return RecordSection(self.name, [], self.line, [*first, *self.records])


class Sheet:
    """One file. It collects its faults, so that a user sees them all at once."""

    def __init__(self, name: str, text: str) -> None:
        self.name, self._text = name, text
        self.fixed = False
        """Whether names may hold spaces, so that only their position tells fields apart."""
        self.names: Collection[str] = ()
        """Of the core's rows and columns, once they are known."""
        self.notes: list[str] = []
        self._faults: list[str] = []

    def fault(self, line: int | None, message: str) -> None:
        self._faults.append(f"{self.name}: {'' if line is None else f'line {line}: '}{message}")
        if len(self._faults) == _MOST_FAULTS:
            raise InputError(*self._faults, f"{self.name}: reading stopped here; mend these faults first")

    def raise_any(self) -> None:
        if self._faults:
            raise InputError(*self._faults)

    def sections(self, known: Collection[str]) -> list[RecordSection]:
        """The sections named in `known`. Any other is a fault."""
        found: list[RecordSection] = []
        lines = self._lines()
        for record in lines:
            words = record.text.split()
            word = words[0].upper()
            if word == "ENDATA" and len(words) == 1:
                break
            if not found or _opens_section(record.text, words, known, found[-1]):
                found.append(RecordSection(word, words[1:], record.line))
                if word not in known:
                    self.fault(record.line, _refusal(words[0], known))
            else:
                found[-1].records.append(record)
        else:
            self.fault(None, "has no ENDATA line, so it may be cut short; restore the rest, or add that line")
        if (extra := next(lines, None)) is not None:
            self.fault(extra.line, f"{quoted(extra.text.strip())} follows ENDATA; move it up, or delete it")
        self.raise_any()
        return found

    def read(self, section: RecordSection, take: Callable[[list[str], int], None]) -> None:
        """Hand each record's fields and line number to `take`."""
        for line, text in section.records:
            try:
                take((self.fixed and fixed_fields(text)) or free_fields(text), line)
            except RecordError as error:
                hint = " (a comment's * must stand in the first column)" * text.lstrip().startswith("*")
                self.fault(line, f"{error}{hint}")

    def expect_empty(self, section: RecordSection) -> None:
        if section.records:
            line, text = section.records[0]
            self.fault(line, f"{quoted(text.strip())} is in no section; add the section's name above it")

    def _lines(self) -> Iterator[Record]:
        for number, text in enumerate(self._text.split("\n"), start=1):
            first = text.lstrip()[:1]
            if first and text[0] != "*" and (first != "*" or self._is_data(text)):
                yield Record(number, text)

    def _is_data(self, text: str) -> bool:
        """Away from the first column a * may begin a name. Other such lines can only be meant as comments."""
        return any(
            fields[0] in self.names or _is_column_record(fields)
            for fields in (free_fields(text), fixed_fields(text))
            if len(fields) > 1
        )


def _is_column_record(fields: list[str]) -> bool:
    """Whether they are a name, then one or two pairs of a name and a number, or a marker."""
    if len(fields) == 3 and fields[1].strip("'\"").upper() == "MARKER":
        return True
    return len(fields) in (3, 5) and all(map(_NUMBER.fullmatch, fields[2::2]))


def _opens_section(text: str, words: list[str], known: Collection[str], current: RecordSection) -> bool:
    word = words[0].upper()
    if text[0].isspace():
        options = word in _TAKE_OPTIONS and len(words) < 4 and all(map(str.isalpha, words))
        return (len(words) == 1 or options) and (word in known or word in _UNSUPPORTED)
    if word in known or word in _UNSUPPORTED:
        return len(words) < 3 or word not in _OFTEN_SET_NAMES
    # Free MPS lets a record start in the first column.
    return len(words) == 1 and (bool(current.records) or current.name not in ("OBJSENSE", "OBJNAME"))


def _refusal(word: str, known: Collection[str]) -> str:
    what = _UNSUPPORTED.get(word.upper())
    problem = f"section {word} ({what}) is not supported" if what else f"{quoted(word)} is no known section"
    return f"{problem}; state the problem with {', '.join(known)}, and start a comment with *"


def free_fields(text: str) -> list[str]:
    fields = text.split()
    if "$" in text:  # starts a comment, from the third field on
        return fields[: next((at for at in range(2, len(fields)) if fields[at][0] == "$"), None)]
    return fields


def fixed_fields(text: str) -> list[str]:
    """Empty if the line does not keep to the columns of fixed MPS."""
    match = _FIXED_LINE.fullmatch(text.rstrip().ljust(_FIXED_WIDTH))
    return [part.strip() for part in match.groups() if part.strip()] if match else []


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def expect(fields: list[str], counts: Collection[int], form: str) -> None:
    if len(fields) not in counts:
        raise RecordError(f"cannot read {quoted(' '.join(fields))}; write {form}")


def limit(text: str) -> float:
    """A number that may be infinite."""
    if not _NUMBER.fullmatch(text):
        raise RecordError(f"{quoted(text)} is not a number; write it as in 1234.5 or -1.2e3")
    value = float(text.lower().replace("d", "e"))
    return value if abs(value) < INFINITE else math.copysign(math.inf, value)


def coefficient(text: str) -> float:
    return solvable(limit(text))


def solvable(value: float) -> float:
    if not abs(value) < _LARGEST_COEFFICIENT:
        raise RecordError(f"{value:g} is too large for a solver; scale it to below {_LARGEST_COEFFICIENT:g}")
    return value


def look_up(name: str, known: Mapping[str, int], what: str) -> int:
    """`what` completes "is not ...", as in "a row of the core"."""
    if name in known:
        return known[name]
    folded = {other.lower(): other for other in known} if len(known) <= _MOST_NAMES_TO_SEARCH else {}
    nearest = get_close_matches(name.lower()[:100], folded, n=1)
    fix = f"did you mean {quoted(folded[nearest[0]])}?" if nearest else "correct the name"
    raise RecordError(f"{quoted(name)} is not {what}; {fix}")
