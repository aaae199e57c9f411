"""The time file: the stage of each row and column."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from vppdecomp.arrays import Ints
from vppdecomp.formats.smps.core import Core
from vppdecomp.formats.smps.records import RecordError, RecordSection, Sheet, expect, look_up, quoted

_SECTIONS = ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS")


@dataclass(frozen=True, eq=False)
class Periods:
    stages: dict[str, int]
    of_rows: Ints
    of_columns: Ints

    @classmethod
    def single(cls, core: Core) -> "Periods":
        rows, columns = (np.zeros(len(names), dtype=np.int64) for names in (core.rows, core.columns))
        return cls({"only": 0}, rows, columns)

    def stage(self, name: str) -> int:
        return look_up(name, self.stages, "a period of the time file")

    def add(self, name: str) -> int:
        if name in self.stages:
            raise RecordError(f"period {quoted(name)} is declared twice; rename one")
        return self.stages.setdefault(name, len(self.stages))


def read_periods(sheet: Sheet, core: Core) -> Periods:
    sections = sheet.sections(_SECTIONS)
    periods = Periods({}, np.full(len(core.rows), -1), np.full(len(core.columns), -1))
    explicit = any(section.name in ("ROWS", "COLUMNS") for section in sections)
    for section in sections:
        if section.name in ("TIME", "NAME"):
            sheet.expect_empty(section)
        elif explicit:
            sheet.read(section, partial(_assign, section, periods, core))
        else:
            sheet.read(section, partial(_begin_period, periods, core))
    sheet.raise_any()
    if not periods.stages:
        sheet.fault(None, "names no period; list them under PERIODS")
        sheet.raise_any()
    periods.of_rows[np.array(core.row_kinds) == "N"] = 0
    if not explicit:
        # Rows ahead of the first period's belong to it: the objective may stand in for the first row.
        np.maximum(periods.of_rows, 0, out=periods.of_rows)
    for stages, names in ((periods.of_rows, core.rows), (periods.of_columns, core.columns)):
        if len(missing := np.flatnonzero(stages < 0)):
            fix = "list each with its period" if explicit else "start the first period at the first column"
            first = quoted(list(names)[missing[0]])
            sheet.fault(None, f"gives no period to {first} ({len(missing):,} in all); {fix}")
    sheet.raise_any()
    return periods


def _begin_period(periods: Periods, core: Core, fields: list[str], line: int) -> None:
    expect(fields, (3,), "the period's first column, its first row and its name")
    column, row = core.column(fields[0]), core.row(fields[1])
    stage = periods.add(fields[2])
    follows = column > 0 and periods.of_columns[column - 1] == stage - 1
    # The first period may have no rows, and then names any.
    follows = follows and (stage == 1 or periods.of_rows[row] == stage - 1)
    periods.of_columns[column:], periods.of_rows[row:] = stage, stage
    if stage and not follows:
        raise RecordError(
            f"period {quoted(fields[2])} starts no later in the core than the one before it; "
            "list the periods, and the core's rows and columns, in the order of time"
        )


def _assign(section: RecordSection, periods: Periods, core: Core, fields: list[str], line: int) -> None:
    if section.name == "PERIODS":
        expect(fields, (1,), "only the period's name, since ROWS and COLUMNS follow")
        periods.add(fields[0])
        return
    expect(fields, (2,), "a name, then its period")
    stages, find = (
        (periods.of_rows, core.row) if section.name == "ROWS" else (periods.of_columns, core.column)
    )
    if stages[find(fields[0])] not in (-1, periods.stage(fields[1])):
        raise RecordError(f"{quoted(fields[0])} is given a period twice; keep one")
    stages[find(fields[0])] = periods.stage(fields[1])
