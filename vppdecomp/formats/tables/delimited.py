"""Text with separators, split into cells."""

import csv
import re
from collections.abc import Iterator

from vppdecomp.formats.limits import MAX_TABLE_CELLS, MAX_TABLE_COLUMNS
from vppdecomp.formats.tables.cells import VALUE_KINDS, kind_of, lines_of_prose
from vppdecomp.formats.tables.context import Context
from vppdecomp.formats.tables.decoding import decode
from vppdecomp.formats.tables.grid import CellGrid, build_grid

_NAMES = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "spaces", "\0": "none (one column)"}
_ONE_COLUMN = "\0"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*(?=\n)', re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"\s*([-+]?[0-9][0-9. ]*),[0-9]+\s*")
_BLOCK = 2**20
_MOST_LINES_IN_A_CELL = 10


def read_delimited(data: bytes, context: Context) -> CellGrid:
    text, encoding = decode(data, context.where, context.source.encoding)
    if re.match(
        r"\s*(<[!?a-zA-Z][^\n]*[\n]?\s*<[a-zA-Z/!]|\[?\s*\{\s*\"|version https://git-lfs)", text[:2000]
    ):
        raise context.fault("holds a web page, XML, JSON or a pointer, not a table; download it again as CSV")
    declared = _DECLARED.match(text)
    if declared:
        text = text[declared.end() :]
    separator = context.source.separator or (declared[1] if declared else _detect(text, context))
    if separator in '"\r\n':
        raise context.fault(f"{separator!r} cannot separate cells; set {context.setting('separator', ';')}")
    context.check_limit(text.count(separator) + text.count("\n"), MAX_TABLE_CELLS, "cells")
    facts = {"encoding": encoding, "separator": _NAMES.get(separator, repr(separator))}
    return build_grid(_rows(text, separator, context), facts)


def _lines(text: str, separator: str, context: Context) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        if end - start > MAX_TABLE_COLUMNS:
            context.check_limit(text.count(separator, start + _BLOCK, end), MAX_TABLE_COLUMNS, "columns")
        for line in text[start:end].removesuffix("\n").split("\n"):
            if separator == " ":
                line = line.strip()
            # The quotes of a comment need not pair up.
            yield (line.replace('"', "") if line[:2] == "# " else line) + "\n"
        start = end


def _rows(text: str, separator: str, context: Context) -> Iterator[tuple[int, list[str]]]:
    reader = _reader(_lines(text, separator, context), separator)
    line = 1
    unclosed = "a quote opens and is not closed, or a cell is far too long; correct that line"
    try:
        for row in reader:
            if reader.line_num > line and any(_swallows_rows(cell, separator) for cell in row):
                raise context.fault(f"line {line}: {unclosed}")
            if row:
                yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise context.fault(f"line {line}: {unclosed}") from None


def _reader(lines: Iterator[str], separator: str) -> "csv._reader":  # type: ignore[name-defined]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _swallows_rows(cell: str, separator: str) -> bool:
    later = cell.partition("\n")[2]
    return later.count("\n") >= _MOST_LINES_IN_A_CELL or (separator in later and any(map(str.isdigit, later)))


def _detect(text: str, context: Context) -> str:
    """The separator that sets the most numbers and dates apart."""
    head = [line[:2000] for line in text[: 8 * _BLOCK].split("\n", 200)[:200]]
    head = [line for line in head if line.strip(' \t;,"') and not line.startswith(("# ", "```"))]
    head = head[: len(head) - lines_of_prose(head)]
    body = head[len(head) // 2 :][-12:]
    present = [mark for mark in "\t;|," if 2 * sum(mark in line for line in body) >= max(len(body), 1)]
    if present == [","] and _has_decimal_commas(head, context):
        return _ONE_COLUMN
    if len(present) > 1:
        return max(present, key=lambda mark: sum(_values(line, mark) for line in body))
    if present:
        return present[0]
    spaced = [line for line in body if _values(line.strip(), " ") == len(line.split()) > 1]
    if body and spaced == body and not any(_values(line, _ONE_COLUMN) for line in body):
        return " "
    # Rows may have lost their empty last cells.
    return next((mark for mark in "\t;" if any(mark in line for line in body)), _ONE_COLUMN)


def _values(line: str, separator: str) -> int:
    return sum(kind_of(cell.strip()) in VALUE_KINDS for cell in next(_reader(iter([line]), separator), []))


def _has_decimal_commas(head: list[str], context: Context) -> bool:
    """Whether lines such as 12,5 are one number each, as a spreadsheet saves a single column."""
    found = [_COMMA_NUMBER.fullmatch(line) for line in head if "," in line]
    if not all(found):
        return False
    wholes = [number[1] for number in found if number]
    if len(wholes) > 2 and wholes in ([str(n + first) for n in range(len(wholes))] for first in (0, 1)):
        return False
    if len(found) == len(head) and context.source.decimal != ",":
        raise context.fault(
            f"line 1: {head[0]!r} may be one number or two; add a header, "
            f"or set {context.setting('decimal', ',')} or {context.setting('separator', ',')}"
        )
    return True
