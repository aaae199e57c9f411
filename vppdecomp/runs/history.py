"""The course of objective and bound, in the model's sense, written to progress.csv as it happens."""

import math
from pathlib import Path

import pandas as pd

from vppdecomp.engine.search.state import Progress, Residuals
from vppdecomp.formats.files import storing, writing

_COLUMNS = ("time", "objective", "bound", "gap", "iteration", "step", *Residuals._fields)
_NONE = Residuals()


class ProgressFile:
    """A resumed run appends to its file, and its times go on from the last one there."""

    def __init__(self, file: Path | None) -> None:
        self._file = file
        self._rows = _read_rows(file) if file is not None and file.exists() else []
        self._earlier_seconds = self._rows[-1][0] if self._rows else 0.0
        if file is not None:
            with writing(file) as scratch:
                scratch.write_text("".join(map(_line, [_COLUMNS, *self._rows])))

    def add(self, progress: Progress, residuals: Residuals = _NONE) -> None:
        figures = [value if math.isfinite(value) else math.nan for value in progress[3:]]
        row = (
            round(self._earlier_seconds + progress.seconds, 3),
            *figures,
            progress.iteration,
            progress.step,
            *(float(f"{value:.6g}") for value in residuals),
        )
        self._rows.append(row)
        if self._file is not None:
            with storing(self._file), self._file.open("a") as file:
                file.write(_line(row))

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=_COLUMNS)


def _line(row: tuple) -> str:
    return ",".join("" if isinstance(cell, float) and math.isnan(cell) else str(cell) for cell in row) + "\n"


def _read_rows(file: Path) -> list[tuple]:
    rows = []
    for line in file.read_text(errors="replace").split("\n")[1:-1]:
        try:
            cells = [*line.split(","), "", "", ""]  # an older file has no residuals
            figures = [float(cell or "nan") for cell in (*cells[:4], *cells[6:9])]
            rows.append((*figures[:4], int(cells[4]), cells[5], *figures[4:]))
        except ValueError:
            continue  # a line that a crash cut short
    return rows
