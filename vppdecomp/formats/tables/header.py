"""Finding the header among titles and comments, and the data among totals, legends and footnotes."""

import re
from itertools import dropwhile

import numpy as np
import pyarrow.compute as pc

from vppdecomp.formats.limits import MAX_TABLE_CELLS
from vppdecomp.formats.tables.axis import TIME_WORDS, time_words
from vppdecomp.formats.tables.cells import VALUE_KINDS, Kind, as_whole, kind_of, lines_of_prose
from vppdecomp.formats.tables.context import Context, counted, quoted
from vppdecomp.formats.tables.dates import PACKED, YEARS
from vppdecomp.formats.tables.grid import CellGrid, distinct, flags, matches
from vppdecomp.formats.tables.table import Table, column_kinds
from vppdecomp.formats.tables.units import is_unit

_MOST_TITLE_ROWS = 100
_COLUMNS_JUDGED = 60
_ROWS_OF_A_DAY = 23
_COMMENT = r"(?s:#+(?:\s.*)?|```.*|//.*)"
_SUM = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totale?|totaal|somme)\W*", re.IGNORECASE)
_STATISTIC = re.compile(
    r"(min|max)(imum)?\W*|(average|avg|mean|mittelwert|base(load)?|(off.?)?peak.*)\W*", re.IGNORECASE
)


def find_table(grid: CellGrid, context: Context) -> Table:
    if grid.is_frame:
        names = grid.row(0)
        return Table(grid, np.arange(1, len(grid.lines)), names, [""] * len(names), [], grid.facts)
    rows = np.flatnonzero(grid.filled)
    is_comment = matches(grid.block(rows, [0]), _COMMENT)
    content = rows[~is_comment]
    if not len(content):
        raise context.fault("holds no data; export it again")
    kinds = _body_kinds(grid, content)
    start = 0 if context.source.header_line is not None else _main_table(grid, content, kinds)
    notes = [f"left out the shorter table above {grid.line(content[start])}"] if start else []
    content = content[start:]
    header = _header_row(grid, content, rows[is_comment], kinds, context)
    body = content if header is None else content[content > header]
    if (
        header is not None
        and len(body)
        and context.source.header_line is None
        and _is_title(grid, header, body[0])
    ):
        header = None
    names = [] if header is None else _names(grid, header)
    units: list[str] = []
    if header is not None and len(body) and _holds_units(grid.row(body[0]), names, kinds):
        units, body = grid.row(body[0]), body[1:]
    body, footer = _split_footer(grid, _without_repeats(grid, body, header), kinds)
    if not len(body):
        raise context.fault(
            "holds no rows of numbers below its header; export it again, or "
            f"set {context.setting('separator')} or {context.setting('header_line')} if they were misjudged"
        )
    if names and "separator" in grid.facts:
        _refuse_long_rows(grid, body, len(names), context)
    width = max(len(names), int(grid.widths[body].max()))
    context.check_limit(len(body) * width, MAX_TABLE_CELLS, "cells")
    above = rows[rows < (body[0] if header is None else header)][:_MOST_TITLE_ROWS]
    below = rows[rows > body[-1]][:_MOST_TITLE_ROWS]
    remarks = [_text(grid, row) for row in (*above, *below)]
    is_stacked = header is not None and len(above) and grid.widths[above[-1]] == len(names)
    upper = _padded(grid.row(above[-1]), width) if is_stacked and grid.filled[above[-1]] >= len(names) else []
    facts = grid.facts | {"header": "none" if header is None else grid.line(header)}
    notes += [_footer_note(grid, footer)] if len(footer) else []
    return Table(
        grid, body, _padded(names, width), _padded(units, width), remarks, facts, tuple(notes), upper
    )


def _text(grid: CellGrid, row: int) -> str:
    return ", ".join(filter(None, grid.row(row, _COLUMNS_JUDGED)))[:2000]


def _is_title(grid: CellGrid, row: int, first: int) -> bool:
    return bool(grid.filled[row] == 1 and grid.row(row)[0] and grid.filled[first] > 2)


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _names(grid: CellGrid, header: int) -> list[str]:
    names = [" ".join(name.split()) for name in grid.row(header)]
    # pandas writes "Unnamed: 0" for a name that was empty when it read the table.
    names[0] = re.sub(r"^#+ |^Unnamed: 0$", "", names[0])
    return names


def _body_kinds(grid: CellGrid, content: np.ndarray) -> list[Kind]:
    """Judged on later rows, which are surely data."""
    legend = lines_of_prose([_text(grid, row) for row in content[-_MOST_TITLE_ROWS:]])
    content = content[: len(content) - legend]
    later = content[min(len(content) // 2, _MOST_TITLE_ROWS) :]
    return column_kinds(grid, later, min(int(grid.widths[later].max()), _COLUMNS_JUDGED))


def _row_kinds(grid: CellGrid, row: int, width: int) -> list[Kind]:
    return [kind_of(cell) for cell in grid.block(np.array([row]), range(width)).to_pylist()]


def _main_table(grid: CellGrid, content: np.ndarray, kinds: list[Kind]) -> int:
    """Where a new header follows a few rows of numbers, such as a summary. Or else 0."""
    head = content[: min(len(content) // 2 + 1, _MOST_TITLE_ROWS)]
    start, data = 0, list[int]()
    for position, row in enumerate(head):
        own = _row_kinds(grid, row, len(kinds))
        if _is_data(own, kinds):
            data.append(position)
        elif 1 < len(data) < _ROWS_OF_A_DAY and own.count(Kind.TEXT) >= max(2, grid.filled[head[-1]] - 1):
            is_apart = grid.lines[row] - grid.lines[head[data[-1]]] > position - data[-1]
            is_new = all(grid.row(row) != grid.row(other) for other in head[:position])
            if is_new and (is_apart or grid.filled[row] > grid.filled[head[:position]].max()):
                start, data = data[-1] + 1, []
    return start


def _header_row(
    grid: CellGrid, content: np.ndarray, comments: np.ndarray, kinds: list[Kind], context: Context
) -> int | None:
    if (line := context.source.header_line) is not None:
        if line and line not in grid.lines:
            raise context.fault(f"line {line} is empty; correct {context.setting('header_line')}")
        return int(np.flatnonzero(grid.lines == line)[0]) if line else None
    if not any(kind in VALUE_KINDS for kind in kinds):
        return int(content[np.argmax(grid.filled[content[:_MOST_TITLE_ROWS]])])
    above = _rows_above_data(grid, content, kinds)
    first = int(content[len(above)])
    header = _best_header(grid, above, kinds)
    if (header is None or grid.filled[header] < grid.filled[first] - 1) and _is_numbering(grid.row(first)):
        return first
    if header is None and _lists_days(grid.row(first)) and not _lists_days(grid.row(content[-1])):
        return first
    if header is None and first - 1 in comments and grid.widths[first - 1] == grid.widths[first] > 1:
        return first - 1
    return header


def _rows_above_data(grid: CellGrid, content: np.ndarray, kinds: list[Kind]) -> list[int]:
    """Data starts with two rows in a row that look like those further down."""
    head = content[: _MOST_TITLE_ROWS + 2].tolist()
    previous = False
    for position, row in enumerate(head):
        is_data = _is_data(_row_kinds(grid, row, len(kinds)), kinds)
        if is_data and (previous or position == len(head) - 1):
            return head[: position - previous]
        previous = is_data
    return head[: min(1, len(head) - 1)]


def _is_data(row: list[Kind], kinds: list[Kind]) -> bool:
    pairs = [(own, kind) for own, kind in zip(row, kinds, strict=True) if kind in VALUE_KINDS]
    if any(kind != Kind.NUMBER for _, kind in pairs):
        return any(own == kind != Kind.NUMBER for own, kind in pairs)
    return (
        bool(pairs)
        and pairs[0][0] == Kind.NUMBER
        and all(own in (Kind.NUMBER, Kind.MISSING) for own, _ in pairs)
    )


def _best_header(grid: CellGrid, above: list[int], kinds: list[Kind]) -> int | None:
    """The row that names the most columns and is least like data. Of equals, the last."""

    def merit(row: int) -> tuple[bool, int, bool, int, int]:
        cells = grid.block(np.array([row]), range(len(kinds))).to_pylist()
        used = [(cell, kind) for cell, kind in zip(cells, kinds, strict=True) if kind != Kind.MISSING]
        # An index often has no name.
        named = [
            (cell or "index", kind) for position, (cell, kind) in enumerate(used) if cell or not position
        ]
        unlike = sum(kind == Kind.TEXT or kind_of(cell) not in (kind, Kind.MISSING) for cell, kind in named)
        is_apart = grid.lines[above[-1]] - grid.lines[row] > above[::-1].index(row)
        is_units = row != above[0] and _is_unit_row(cells)
        return not is_units, len(named), unlike > 0 and not is_apart, unlike, row

    return max(above, key=merit, default=None)


def _holds_units(cells: list[str], names: list[str], kinds: list[Kind]) -> bool:
    """Dashes for "no unit" are told from missing values by the lack of a period or time beside them."""
    is_counted = not TIME_WORDS.isdisjoint(time_words(names[0])) and len(names) > 1 and cells[0] == "-"
    is_timed = is_counted or Kind.STAMP in kinds or Kind.CLOCK in kinds
    return _is_unit_row(cells) or (is_timed and set(cells) <= {"-", ""})


def _is_unit_row(cells: list[str]) -> bool:
    filled = [cell for cell in cells[:_COLUMNS_JUDGED] if kind_of(cell) != Kind.MISSING]
    if not filled or any(kind_of(cell) != Kind.TEXT for cell in filled):
        return False
    looks = [
        is_unit(cell) or bool(re.fullmatch(r"[(\[].*[)\]]|[dmyhs/.: -]+|utc|units?", cell.lower()))
        for cell in filled
    ]
    return 2 * sum(looks) >= len(looks)


def _is_numbering(cells: list[str]) -> bool:
    """Whether a row reads 0, 1, 2, ... after one label, or after a few if it is long."""
    is_day = len(cells) > _ROWS_OF_A_DAY and kind_of(cells[0]) != Kind.NUMBER
    filled = [as_whole(cell) if is_day else cell for cell in cells if cell]
    numbers = list(dropwhile(lambda cell: not cell.isdigit(), filled))
    first = 0 if numbers[:1] == ["0"] else 1
    is_enough = (
        len(cells) > 2 and len(numbers) > 1 and len(filled) - len(numbers) <= max(1, len(numbers) // 5)
    )
    return is_enough and numbers == [str(first + step) for step in range(len(numbers))]


def _lists_days(cells: list[str]) -> bool:
    """Whether a row of numbers reads 20250131, 20250207, or counts through years or serial dates."""
    if len(cells) < 2 or not all(re.fullmatch("[0-9]{4,8}", cell) for cell in cells):
        return False
    counts_on = (
        len(cells) > 2 and int(cells[0]) >= YEARS.start and (np.diff(list(map(int, cells))) == 1).all()
    )
    return bool(counts_on) or all(len(cell) == 8 and PACKED.fullmatch(cell) for cell in cells)


def _without_repeats(grid: CellGrid, body: np.ndarray, header: int | None) -> np.ndarray:
    """Files that were joined repeat their header."""
    names = [] if header is None else grid.row(header)
    column = next((column for column, name in enumerate(names) if kind_of(name) == Kind.TEXT), None)
    if column is None:
        return body
    suspects = body[flags(pc.equal(grid.block(body, [column]), names[column]))]
    return np.setdiff1d(
        body, [row for row in suspects[:10_000] if grid.row(row) == names], assume_unique=True
    )


def _split_footer(grid: CellGrid, body: np.ndarray, kinds: list[Kind]) -> tuple[np.ndarray, np.ndarray]:
    """The rows of data, and the totals, legend or trailer below them."""
    if len(body) > 3 and _is_trailer(grid, body):
        return body[:-1], body[-1:]
    last = len(body)
    while last > max(1, len(body) - _MOST_TITLE_ROWS) and _has_no_period(grid, body[last - 1], kinds):
        last -= 1
    # A row that may be a damaged period is left to be refused, unless an empty line sets it apart.
    is_apart = np.logical_or.accumulate(np.diff(grid.lines[body[max(last - 1, 0) :]]) > 1)
    stop = len(body)
    while stop > last and (is_apart[stop - 1 - last] or _is_remark(grid, body[stop - 1], body[0], kinds)):
        stop -= 1
    return body[:stop], body[stop:]


def _is_trailer(grid: CellGrid, body: np.ndarray) -> bool:
    """Whether the last row is shorter, and alone in beginning with another type of record."""
    if grid.filled[body[-1]] >= grid.filled[body[0]] or kind_of(grid.row(body[-1], 1)[0]) != Kind.TEXT:
        return False
    types, codes = distinct(grid.block(body, [0]))
    return kind_of(types[0]) == Kind.TEXT and codes.sum() == codes[-1] == 1


def _label(grid: CellGrid, row: int) -> tuple[int, str]:
    return next((column, cell) for column, cell in enumerate(grid.row(row)) if cell)


def _has_no_period(grid: CellGrid, row: int, kinds: list[Kind]) -> bool:
    """Where the first column holds names, "mean" may be one of them."""
    column, label = _label(grid, row)
    if _SUM.fullmatch(label):
        return True
    own = _row_kinds(grid, row, len(kinds))
    if times := [at for at, kind in enumerate(kinds) if kind in (Kind.STAMP, Kind.CLOCK)]:
        return Kind.TEXT in own and all(own[at] != kinds[at] for at in times)
    return column < len(kinds) and kinds[column] == Kind.NUMBER and own[column] == Kind.TEXT


def _is_remark(grid: CellGrid, row: int, first: int, kinds: list[Kind]) -> bool:
    if sum(kind != Kind.MISSING for kind in kinds) < 2:
        return False
    label = _label(grid, row)[1]
    pairs = zip(_row_kinds(grid, row, len(kinds)), kinds, strict=True)
    has_values = any(own == kind == Kind.NUMBER for own, kind in pairs)
    is_short = grid.filled[row] < grid.filled[first] and Kind.STAMP in kinds
    return bool(not has_values or is_short or _SUM.fullmatch(label) or _STATISTIC.fullmatch(label))


def _footer_note(grid: CellGrid, footer: np.ndarray) -> str:
    more = f" and {counted(len(footer) - 1, 'more row')}" if len(footer) > 1 else ""
    return f"left out {grid.line(footer[0])}, {quoted(_label(grid, footer[0])[1])},{more} as a footer"


def _refuse_long_rows(grid: CellGrid, body: np.ndarray, width: int, context: Context) -> None:
    """A separator within a value shifts every cell after it."""
    long = body[grid.widths[body] > width]
    within = flags(pc.not_equal(grid.block(long, range(width)), "")).reshape(-1, width).sum(axis=1)
    if len(shifted := long[grid.filled[long] > within]):
        raise context.fault(
            f"{grid.line(shifted[0])} has {grid.widths[shifted[0]]} cells but the header has {width}; quote "
            f"values that hold the separator ({grid.facts['separator']}), such as decimal commas, "
            f"or set {context.setting('separator')} or {context.setting('header_line')}"
        )
