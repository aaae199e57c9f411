"""The stoch file: discrete distributions, as independent blocks or as one tree of scenarios."""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import Literal

from vppdecomp.formats.limits import MAX_TABLE_CELLS, check_limit
from vppdecomp.formats.smps.core import Core, pairs
from vppdecomp.formats.smps.entries import Entry, is_bound, read_entry
from vppdecomp.formats.smps.periods import Periods
from vppdecomp.formats.smps.records import RecordError, RecordSection, Sheet, expect, limit, look_up, quoted

_SECTIONS = ("STOCH", "NAME", "SCENARIOS", "INDEP", "BLOCKS")
_MODES = ("REPLACE", "ADD", "MULTIPLY")
_ROUNDING = 1.0001e-3
"""How far from 1 a sum of probabilities may be through rounding alone: three times 0.333 passes."""

OddSums = Literal["refuse", "scale", "keep"]
"""What becomes of probabilities that do not sum to 1. `refuse` still scales those that were only rounded."""


@dataclass
class Realisation:
    probability: float
    stage: int
    """When it becomes known."""
    line: int
    name: str = ""
    parent: int = -1
    """The outcome of the same block whose values hold where this one gives none, or -1 for the core."""
    values: dict[Entry, float] = field(default_factory=dict)


@dataclass
class Stoch:
    blocks: dict[str, list[Realisation]] = field(default_factory=dict)
    """Independent of each other, and keyed by what messages call them."""
    is_tree: bool = False
    """Whether the one block lists scenarios, each branching from its parent at its stage."""
    kept_sums: list[tuple[int, float]] = field(default_factory=list)
    """Of probabilities that count as written, each with the first stage whose costs it weighs."""


def read_stoch(sheet: Sheet, core: Core, periods: Periods, odd_sums: OddSums) -> Stoch:
    """Outcomes come back with their inherited values filled in, and probabilities that sum to 1."""
    sections, reader = sheet.sections(_SECTIONS), _Reader(sheet, core, periods)
    kinds = {section.name for section in sections}
    if "SCENARIOS" in kinds and kinds & {"INDEP", "BLOCKS"}:
        sheet.fault(None, "SCENARIOS cannot be combined with INDEP or BLOCKS; use one form")
        sheet.raise_any()
    for section in sections:
        reader.read(section)
    sheet.raise_any()
    stoch = Stoch(reader.blocks, "SCENARIOS" in kinds)
    if not stoch.blocks:
        sheet.fault(None, "has no random data; add a SCENARIOS, INDEP or BLOCKS section")
    elif len(periods.stages) < 2:
        sheet.fault(None, "random data needs two periods or more, and the time file has one; add the others")
    for label, outcomes in stoch.blocks.items():
        total = _normalise(sheet, label, outcomes, odd_sums)
        if odd_sums == "keep":
            stoch.kept_sums.append((1 if stoch.is_tree else outcomes[0].stage, total))
    _inherit(sheet, stoch, core, periods)
    sheet.raise_any()
    return stoch


class _Reader:
    def __init__(self, sheet: Sheet, core: Core, periods: Periods) -> None:
        self._sheet, self._core, self._periods = sheet, core, periods
        self.blocks: dict[str, list[Realisation]] = {}
        self._scenarios: dict[str, int] = {}
        self._owners: dict[Entry, str] = {}
        self._mode = "REPLACE"
        self._open: tuple[str, Realisation] | None = None

    def read(self, section: RecordSection) -> None:
        if section.name in ("STOCH", "NAME"):
            self._sheet.expect_empty(section)
            return
        words = [word.upper() for word in section.words]
        if others := [word for word in words if word not in ("DISCRETE", *_MODES)]:
            self._sheet.fault(
                section.line,
                f"section {section.name} {quoted(others[0])} is not supported; "
                f"list the outcomes under {section.name} DISCRETE",
            )
            return
        self._mode, self._open = next((word for word in words if word in _MODES), "REPLACE"), None
        take = {"INDEP": self._independent, "BLOCKS": self._block, "SCENARIOS": self._scenario}
        self._sheet.read(section, take[section.name])

    def _independent(self, fields: list[str], line: int) -> None:
        width = 4 if is_bound(fields, self._core) and fields[1] not in self._core.rows else 3
        expect(fields, (width + 1, width + 2), "a column or RHS, a row, a value, a period and a probability")
        values = read_entry(fields[:width], self._core, self._mode)
        entry = next(iter(values))
        stated = len(fields) == width + 2
        stage = self._periods.stage(fields[width]) if stated else entry.stage(self._periods)
        label = self._owners.get(entry, "")
        if not label.startswith("entry"):
            label = f"entry {quoted(' '.join(fields[: width - 1]))}"
        self._add(label, Realisation(_probability(fields[-1]), max(stage, 1), line))
        self._set(values)

    def _block(self, fields: list[str], line: int) -> None:
        if not self._opens("BL", fields, line):
            return
        expect(fields, (4,), "BL, the block's name, its period and a probability")
        label, stage = f"block {quoted(fields[1])}", max(self._periods.stage(fields[2]), 1)
        self._add(
            label, Realisation(_probability(fields[3]), stage, line, parent=0 if label in self.blocks else -1)
        )

    def _scenario(self, fields: list[str], line: int) -> None:
        if not self._opens("SC", fields, line):
            return
        counts = (4, 5) if len(self._periods.stages) == 2 else (5,)
        expect(fields, counts, "SC, a name, the parent or ROOT, a probability and the period of branching")
        name, parent_name = fields[1], fields[2]
        if name in self._scenarios:
            raise RecordError(f"scenario {quoted(name)} is declared twice; rename one")
        try:
            from_core = parent_name.strip("'\"").upper() == "ROOT" and parent_name not in self._scenarios
            parent = -1 if from_core else look_up(parent_name, self._scenarios, "ROOT or an earlier scenario")
        finally:  # so that its children add no faults of their own
            self._scenarios[name] = len(self._scenarios)
        stage = max(self._periods.stage(fields[4]), 1) if len(fields) == 5 else 1
        outcome = Realisation(_probability(fields[3]), stage, line, name, parent)
        self.blocks.setdefault("the scenarios", []).append(outcome)
        self._open = ("the scenarios", outcome)

    def _opens(self, code: str, fields: list[str], line: int) -> bool:
        """Whether the record opens an outcome. If not, its values go to the open one."""
        core = self._core
        is_column = fields[0] in core.columns and len(fields) in (3, 5) and fields[1] in core.rows
        if fields[0].upper() == code and not is_column:
            self._open = (
                "",
                Realisation(0.0, 1, line),
            )  # takes the values of an outcome that turns out faulty
            return True
        if self._open is None:
            raise RecordError(f"values come before the first {code} line; add that line above them")
        if len(fields) == 4 and is_bound(fields, core):
            self._set(read_entry(fields, core, self._mode))
            return False
        expect(fields, (3, 5), "a column or RHS, then one or two pairs of a row and a value")
        for pair in pairs(fields[1:]):
            self._set(read_entry([fields[0], *pair], core, self._mode))
        return False

    def _add(self, label: str, outcome: Realisation) -> None:
        outcomes = self.blocks.setdefault(label, [])
        if outcomes and outcomes[0].stage != outcome.stage:
            raise RecordError(f"{label} has another period on line {outcomes[0].line}; give it one period")
        outcomes.append(outcome)
        self._open = (label, outcome)

    def _set(self, values: dict[Entry, float]) -> None:
        assert self._open is not None
        label, outcome = self._open
        for entry, value in values.items():
            if label and self._owners.setdefault(entry, label) != label:
                raise RecordError(f"this entry is already random in {self._owners[entry]}; keep it in one")
            if outcome.values.setdefault(entry, value) != value:
                raise RecordError(f"this entry has two values since line {outcome.line}; keep one")


def _probability(text: str) -> float:
    value = limit(text)
    if not 0 <= value < math.inf:
        raise RecordError(f"the probability is {value:g}; give one from 0 to 1")
    return value


def _normalise(sheet: Sheet, label: str, outcomes: list[Realisation], odd_sums: OddSums) -> float:
    total = math.fsum(outcome.probability for outcome in outcomes)
    finding = f"the probabilities of {label} sum to {total:.9g}"
    if total == 0 or (abs(total - 1) > _ROUNDING and odd_sums == "refuse"):
        scale = ", or set normalise = true to scale them" if total else ""
        sheet.fault(outcomes[0].line, f"{finding}, not 1; correct them{scale}")
        return total
    if abs(total - 1) > 1e-9:
        fate = "count as written" if odd_sums == "keep" else "were scaled to 1"
        way_out = "; probabilities = as-written keeps them" * (odd_sums == "refuse")
        sheet.notes.append(f"line {outcomes[0].line}: {finding}, and {fate}{way_out}")
    for outcome in outcomes:
        outcome.probability /= total
    return total


def _inherit(sheet: Sheet, stoch: Stoch, core: Core, periods: Periods) -> None:
    count, late = 0, []
    needed_at = cache(lambda entry: entry.stage(periods))
    for outcomes in stoch.blocks.values():
        for outcome in outcomes:
            inherited = outcomes[outcome.parent].values if outcome.parent >= 0 else {}
            if outcome is not outcomes[0] and any(
                needed_at(entry) < outcome.stage and value != inherited.get(entry, entry.in_core(core))
                for entry, value in outcome.values.items()
            ):
                late.append(outcome.line)
            outcome.values = inherited | outcome.values
            count += len(outcome.values)
            check_limit(count, MAX_TABLE_CELLS, "random values", sheet.name, "use INDEP or BLOCKS")
    if late:
        sheet.notes.append(
            f"line {late[0]}: data becomes known only after the period that uses it. That period's "
            "decisions pay its mean cost, and must meet its limits in every outcome"
        )
