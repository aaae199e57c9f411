"""The core file: a mixed-integer linear program in free or fixed MPS."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from vppdecomp.formats.smps.records import (
    RecordError,
    RecordSection,
    Sheet,
    coefficient,
    expect,
    fixed_fields,
    free_fields,
    limit,
    look_up,
    quoted,
    solvable,
)

_SECTIONS = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
_SENSES = {"MIN": False, "MINIMIZE": False, "MAX": True, "MAXIMIZE": True}
_BOUNDS_WITH_VALUE = ("UP", "LO", "FX", "LI", "UI")
_IMPLIED_BOUNDS = {
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
}


@dataclass
class Core:
    """Rows and columns are numbered in the order of the file. The objective is one of the rows."""

    maximise: bool = False
    objective: int = -1
    rows: dict[str, int] = field(default_factory=dict)
    row_kinds: list[str] = field(default_factory=list)
    columns: dict[str, int] = field(default_factory=dict)
    integers: set[int] = field(default_factory=set)
    coefficients: dict[tuple[int, int], float] = field(default_factory=dict)
    rhs: dict[int, float] = field(default_factory=dict)
    ranges: dict[int, float] = field(default_factory=dict)
    lower: dict[int, float] = field(default_factory=dict)
    upper: dict[int, float] = field(default_factory=dict)
    set_names: dict[str, str] = field(default_factory=dict)
    """What the RHS, RANGES and BOUNDS sections call their one set."""

    def row(self, name: str) -> int:
        return look_up(name, self.rows, "a row in the core's ROWS")

    def column(self, name: str) -> int:
        return look_up(name, self.columns, "a column in the core's COLUMNS")

    def checked_rhs(self, row: int, value: float) -> float:
        """Infinity may stand only where it lifts a limit."""
        lifts = {"L": math.inf, "G": -math.inf}.get(self.row_kinds[row])
        return value if value == lifts else solvable(value)


def read_core(sheet: Sheet) -> Core:
    sections = sheet.sections(_SECTIONS)
    sheet.fixed = _has_spaced_names(sections)
    reader = _Reader(sheet)
    for section in sorted(sections, key=lambda section: _SECTIONS.index(section.name)):
        reader.read(section)
    sheet.raise_any()
    reader.finish()
    sheet.raise_any()
    return reader.core


def pairs(fields: list[str]) -> list[tuple[str, str]]:
    return list(zip(fields[::2], fields[1::2], strict=True))


def _has_spaced_names(sections: list[RecordSection]) -> bool:
    counts = {"ROWS": (2,), "COLUMNS": (3, 5)}
    lines = [
        (text, counts[part.name]) for part in sections if part.name in counts for _, text in part.records
    ]
    return any(len(free_fields(text)) not in valid for text, valid in lines) and all(
        len(fixed_fields(text)) in valid for text, valid in lines
    )


class _Reader:
    def __init__(self, sheet: Sheet) -> None:
        self.core, self._sheet = Core(), sheet
        self._objective_name: str | None = None
        self._among_integers = self._has_repeated = False

    def read(self, section: RecordSection) -> None:
        if section.name == "NAME":
            self._sheet.expect_empty(section)
            return
        takers: dict[str, Callable[[list[str], int], None]] = {
            "OBJSENSE": self._sense,
            "OBJNAME": self._name_objective,
            "ROWS": self._row,
            "COLUMNS": self._column,
            "RHS": partial(self._row_values, "RHS"),
            "RANGES": partial(self._row_values, "RANGES"),
            "BOUNDS": self._bound,
        }
        if section.name.startswith("OBJ"):
            section = section.with_words_as_record()
        self._sheet.read(section, takers[section.name])

    def _sense(self, fields: list[str], line: int) -> None:
        sense = " ".join(fields).upper().replace("ISE", "IZE")
        if sense not in _SENSES:
            raise RecordError(f"{quoted(' '.join(fields))} is no OBJSENSE; write MIN or MAX")
        self.core.maximise = _SENSES[sense]

    def _name_objective(self, fields: list[str], line: int) -> None:
        self._objective_name = " ".join(fields)

    def _row(self, fields: list[str], line: int) -> None:
        expect(fields, (2,), "N, L, G or E, then the row's name")
        core, kind, name = self.core, fields[0].upper(), fields[1]
        if name in core.rows:
            raise RecordError(f"row {quoted(name)} is declared twice; rename one")
        if kind == "N" and core.objective < 0 and self._objective_name in (None, name):
            core.objective = len(core.rows)
        core.rows[name] = len(core.rows)
        core.row_kinds.append(kind)
        if kind not in ("N", "L", "G", "E"):
            raise RecordError(f"{quoted(fields[0])} is no kind of row; write N, L, G or E")

    def _column(self, fields: list[str], line: int) -> None:
        core = self.core
        if len(fields) > 2 and fields[-2].strip("'\"").upper() == "MARKER" and fields[-2] not in core.rows:
            self._marker(fields[-1].strip("'\"").upper())
            return
        column = core.columns.setdefault(fields[0], len(core.columns))
        expect(fields, (3, 5), "a column, then one or two pairs of a row and a value")
        if self._among_integers:
            core.integers.add(column)
        for name, text in pairs(fields[1:]):
            place = (core.row(name), column)
            if place in core.coefficients:
                raise RecordError(f"{quoted(fields[0])} is given twice in row {quoted(name)}; keep one value")
            core.coefficients[place] = coefficient(text)

    def _marker(self, kind: str) -> None:
        if kind not in ("INTORG", "INTEND"):
            raise RecordError(f"marker {quoted(kind)} is not supported; only INTORG and INTEND are")
        self._among_integers = kind == "INTORG"

    def _row_values(self, section: str, fields: list[str], line: int) -> None:
        expect(fields, (2, 3, 4, 5), "the set's name, then one or two pairs of a row and a value")
        core, named = self.core, len(fields) % 2
        values = core.rhs if section == "RHS" else core.ranges
        for name, text in pairs(fields[named:]):
            row, value = core.row(name), limit(text)
            if named:
                self._keep_to_one_set(section, fields[0])
            if row in values and values[row] != value:
                raise RecordError(f"row {quoted(name)} is given twice in {section}; keep one value")
            if row in values and not self._has_repeated:
                self._has_repeated = True
                self._sheet.notes.append(
                    f"line {line}: row {quoted(name)} has the same value twice in {section}, and it counts once"
                )
            values[row] = core.checked_rhs(row, value) if section == "RHS" else value

    def _bound(self, fields: list[str], line: int) -> None:
        core, kind = self.core, fields[0].upper()
        bounds: tuple[float | None, float | None]
        if kind in _BOUNDS_WITH_VALUE:
            expect(fields, (3, 4), f"{kind}, the set's name, a column and a value")
            names, value = fields[1:-1], limit(fields[-1])
            bounds = (None if kind[0] == "U" else value, None if kind[0] == "L" else value)
        elif kind in _IMPLIED_BOUNDS:
            expect(fields, (2, 3, 4), f"{kind}, the set's name and a column")
            unnamed = len(fields) == 3 and fields[1] in core.columns and fields[2] not in core.columns
            names, bounds = fields[1 : 2 if unnamed else 3], _IMPLIED_BOUNDS[kind]
        else:
            kinds = ", ".join([*_BOUNDS_WITH_VALUE, *_IMPLIED_BOUNDS])
            raise RecordError(f"bounds of kind {quoted(fields[0])} are not supported; use {kinds}")
        column = core.column(names[-1])
        if len(names) == 2:
            self._keep_to_one_set("BOUNDS", names[0])
        for side, bound in zip((core.lower, core.upper), bounds, strict=True):
            if bound is not None:
                side[column] = bound
        if kind in ("BV", "LI", "UI"):
            core.integers.add(column)

    def _keep_to_one_set(self, section: str, name: str) -> None:
        first = self.core.set_names.setdefault(section, name)
        if name != first:
            raise RecordError(f"{section} has a second set, {quoted(name)}, beside {quoted(first)}; keep one")

    def finish(self) -> None:
        core, sheet = self.core, self._sheet
        if core.objective < 0:
            sheet.fault(None, f"has no objective; add the line ' N {self._objective_name or 'COST'}' to ROWS")
        if not core.columns:
            sheet.fault(None, "has no variables; add a COLUMNS section")
        if starred := [name for name in core.columns if name.startswith("*")]:
            sheet.notes.append(
                f"{quoted(starred[0])} is read as a column; a comment's * must stand in the first column"
            )
        self._fill_in_bounds()
        for name, column in core.columns.items():
            lower, upper = core.lower.get(column, 0.0), core.upper.get(column, math.inf)
            if lower > upper or lower == math.inf or upper == -math.inf:
                sheet.fault(None, f"{quoted(name)} must lie from {lower:g} to {upper:g}; correct its BOUNDS")

    def _fill_in_bounds(self) -> None:
        """The two defaults on which readers of MPS differ, so both are reported."""
        core, names = self.core, list(self.core.columns)
        binary = sorted(core.integers - core.lower.keys() - core.upper.keys())
        negative = [column for column, upper in core.upper.items() if upper < 0 and column not in core.lower]
        core.upper |= dict.fromkeys(binary, 1.0)
        core.lower |= dict.fromkeys(negative, -math.inf)
        for columns, reading in (
            (binary, "integer columns with no bounds are read as binary; a PL bound lifts that"),
            (negative, "columns with only a negative upper bound are read as having no lower bound"),
        ):
            if columns:
                self._sheet.notes.append(f"{reading} ({len(columns):,}, such as {quoted(names[columns[0]])})")
