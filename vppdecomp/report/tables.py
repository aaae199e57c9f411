"""Frames and nested figures as tables of text."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from vppdecomp.report.content import ReportTable
from vppdecomp.report.wording import capital, cell, heading, is_interval, words

_MOST_ROWS = 200
_MOST_COLUMNS = 24
_MOST_SETTINGS = 1000
_LONGEST_TEXT = 300


def frame_table(
    title: str, frame: pd.DataFrame, currency: str = "", *, verbatim: Sequence[str] = (), folded: bool = False
) -> ReportTable:
    """The headings of `verbatim` columns are the user's text."""
    shown = frame.iloc[:_MOST_ROWS, :_MOST_COLUMNS]
    names = list(map(str, shown.columns))
    heads = [name if name in verbatim or "." in name else heading(name, currency) for name in names]
    rows = [
        [cell(value, name, currency)[:_LONGEST_TEXT] for name, value in zip(names, row, strict=True)]
        for row in shown.itertuples(index=False)
    ]
    caption = (
        f"Cut to {len(shown):,} rows and {len(names)} columns, of {len(frame):,} and {frame.shape[1]}. "
        "The folder has the whole table."
        if shown.shape != frame.shape
        else ""
    )
    return ReportTable(title, heads, rows, [dtype.kind in "iuf" for dtype in shown.dtypes], caption, folded)


def fact_table(
    title: str, facts: Mapping[str, str], *, numeric: bool = False, folded: bool = False
) -> ReportTable:
    rows = [(name, text[:_LONGEST_TEXT]) for name, text in list(facts.items())[:_MOST_SETTINGS]]
    caption = f"The first {len(rows):,} of {len(facts):,}." if len(rows) < len(facts) else ""
    return ReportTable(title, (), rows, (False, numeric), caption, folded)


def figure_tables(figures: Mapping[str, Any], currency: str, title: str = "Totals") -> list[ReportTable]:
    """A list of the plain figures, then a table for each group of them."""
    groups = {key: value for key, value in figures.items() if _is_group(value)}
    plain = {
        heading(key, currency): cell(value, key, currency)
        for key, value in figures.items()
        if key not in groups
    }
    found = [fact_table(title, plain, numeric=True)] if plain else []
    for key, group in groups.items():
        name = capital(words(key)) if title == "Totals" else f"{title}: {words(key)}"
        if group and all(map(_is_group, group.values())):
            rows = [{"name": member, **own} for member, own in group.items()]
            found.append(frame_table(name, pd.DataFrame(rows), currency))
        else:
            found += figure_tables(group, currency, name)
    return found


def settings_table(title: str, settings: Mapping[str, Any]) -> ReportTable:
    """With the dotted keys that `--set` takes."""
    return fact_table(title, dict(_flattened(settings, "")), folded=True)


def _is_group(value: Any) -> bool:
    return isinstance(value, Mapping) and not is_interval(value)


def _flattened(value: Any, place: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, list) and any(isinstance(item, Mapping) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flattened(item, f"{place}.{key}".lstrip("."))
    elif value not in (None, []):
        yield place, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
