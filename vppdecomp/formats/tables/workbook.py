"""The cells of an xlsx sheet."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from fnmatch import fnmatchcase
from itertools import islice
from typing import Any

from vppdecomp.errors import InputError
from vppdecomp.formats.limits import MAX_FILE_BYTES, MAX_SHEET_CELLS
from vppdecomp.formats.tables.cells import VALUE_KINDS, key, kind_of
from vppdecomp.formats.tables.context import Context, listed, quoted
from vppdecomp.formats.tables.grid import CellGrid, build_grid
from vppdecomp.formats.tables.locating import as_glob, is_pattern

_SHEET_ROWS = 2**20
_ROWS_OF_A_TABLE = 5


def read_workbook(data: bytes, context: Context) -> list[CellGrid]:
    import openpyxl

    try:
        _check_archive(data, context)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which carry no values
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            return [_grid(sheet, context) for sheet in _choose_sheets(book.worksheets, context)]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file fails anywhere in zipfile, zlib, the XML parser or openpyxl
        raise context.fault(
            f"is not a readable workbook ({error!s:.80}); save it again as xlsx or CSV"
        ) from None


def _grid(sheet: Any, context: Context) -> CellGrid:
    is_number: list[bool] = []
    return build_grid(_rows(sheet, is_number, context), {"format": "xlsx", "sheet": sheet.title}, is_number)


def _check_archive(data: bytes, context: Context) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise context.fault("is a zip archive but no xlsx workbook; unpack it, or save it as xlsx or CSV")
        context.check_limit(
            sum(part.file_size for part in archive.infolist()), MAX_FILE_BYTES, "unpacked bytes"
        )


def _choose_sheets(sheets: list[Any], context: Context) -> list[Any]:
    wanted = context.source.sheet
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if wanted and is_pattern(wanted):
        pattern = as_glob(wanted).casefold()
        if chosen := [sheet for sheet in visible if fnmatchcase(sheet.title.casefold(), pattern)]:
            return _with_data(chosen, context)
    elif wanted:
        chosen = [sheet for sheet in sheets if sheet.title == wanted]
        chosen = chosen or [sheet for sheet in sheets if key(sheet.title) == key(wanted)]
    else:
        chosen = _with_data(visible, context)
    if len(chosen) != 1:
        problem = f"has no sheet {quoted(wanted)}" if wanted else "has several sheets with data"
        raise context.fault(
            f"{problem}; set {context.setting('sheet')} to one of "
            f"{listed([quoted(sheet.title) for sheet in chosen or sheets])}, "
            f"or {context.setting('sheet', '*')} if they are parts of one series"
        )
    return chosen


def _with_data(sheets: list[Any], context: Context) -> list[Any]:
    if len(sheets) < 2:
        return sheets
    counts = [_rows_with_values(sheet, context) for sheet in sheets]
    # Of the parts of one series, the last may have only begun.
    enough = min(max(counts), 2 if context.source.sheet else _ROWS_OF_A_TABLE)
    return [sheet for sheet, count in zip(sheets, counts, strict=True) if count >= enough]


def _rows_with_values(sheet: Any, context: Context) -> int:
    rows = islice(_rows(sheet, [], context), 100)
    return sum(any(kind_of(cell.strip()) in VALUE_KINDS for cell in row[:50]) for _, row in rows)


def _rows(sheet: Any, is_number: list[bool], context: Context) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # the declared size is often wrong
    cells = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(row)
        if number > _SHEET_ROWS or cells > MAX_SHEET_CELLS:
            context.check_limit(number, _SHEET_ROWS, "rows", "save the workbook again")
            context.check_limit(cells, MAX_SHEET_CELLS, "cells of a sheet", "save it as CSV or Parquet")
        if row.count(None) < len(row):
            is_number += [type(value) in (int, float) for value in row]
            yield number, ["" if value is None else _text(value) for value in row]


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime):
        # Sheets store fractions of a day, which miss the second by a hair.
        rounded = (value + datetime.timedelta(milliseconds=500)).replace(microsecond=0)
        return str(rounded).removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)
