"""A benchmark's tables as people read them, in a terminal, in Markdown or on a page."""

import math
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from vppdecomp.formats.limits import large_number
from vppdecomp.studies.bench.tables import PHASE_COLUMNS

TEXT_COLUMNS = ("case", "model", "method", "status", "largest overhead")


def results(summary: pd.DataFrame) -> pd.DataFrame:
    shown = _rows(summary) | {
        "status": summary["status"].str.replace("_", " "),
        "time (s)": summary.apply(_time, axis=1),
        "to 1 % (s)": summary["seconds_to_1_percent"].map(_seconds),
        "vs ef": summary["speedup_is_lower_bound"].map({True: "> ", False: ""})
        + summary["speedup_over_ef"].map(_ratio),
        "vs 1 rank": summary["speedup_over_one_rank"].map(_ratio),
        "objective": summary["objective"].map(_amount)
        + (summary["objective"].notna() & ~summary["audited"]).map({True: "†", False: ""}),
        "bound": summary["bound"].map(_amount),
        "gap": (100 * summary["gap"]).map(lambda value: _formatted(value, "{:.3f} %")),
        "MB a rank": (summary["peak_rank_bytes"] / 1e6).map(lambda value: _formatted(value, "{:,.0f}")),
    }
    empty = [name for name in ("to 1 % (s)", "vs ef", "vs 1 rank") if shown[name].isin(["-", "1.00×"]).all()]
    return pd.DataFrame(shown).drop(columns=empty)


def phases(summary: pd.DataFrame) -> pd.DataFrame:
    timed = summary[summary["start_seconds"].notna()]
    return pd.DataFrame(_rows(timed) | _second_columns(timed, PHASE_COLUMNS))


def projection(table: pd.DataFrame) -> pd.DataFrame:
    times = [name for name in table.columns if name.endswith("_seconds")]
    return pd.DataFrame(
        {
            "model": table["model"],
            "scenarios": table["scenarios"].map(lambda count: large_number(int(count))),
            "ranks": table["ranks"].map("{:,}".format),
            **_second_columns(table, times),
            "efficiency": (100 * table["efficiency"]).map("{:.0f} %".format),
            "largest overhead": table["largest_overhead"],
        }
    )


def sections(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """By heading."""
    found = {
        "Results": results(tables["summary"]),
        "Time by phase, as a mean over ranks": phases(tables["summary"]),
    }
    if "projection" in tables:
        found["Projection, not measured"] = projection(tables["projection"])
    return {heading: table for heading, table in found.items() if len(table)}


def conditions(settings: Mapping[str, Any]) -> str:
    machine, memory = settings["machine"], settings["memory_limit_gb"]
    versions = ", ".join(f"{name} {version}" for name, version in settings["versions"].items())
    return (
        f"Whole processes, to a gap of {100 * settings['gap']:g} % within {settings['time_limit']:g} s"
        f"{f' and {memory:g} GB' if memory else ''}, with the solver {settings['solver']}. "
        f"{machine['processor']}, {machine['cores']} cores, {machine['memory_gb']} GB, {machine['system']}. "
        f"{versions}."
    )


def markdown(summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> str:
    parts = [_escaped(conditions(summary["settings"]))]
    for heading, table in sections(tables).items():
        parts += [f"### {heading}", pipe_table(table.map(_escaped))]
    return "\n\n".join([*parts, *map(_escaped, summary["notes"])]) + "\n"


def pipe_table(table: pd.DataFrame) -> str:
    """Markdown that is also aligned as plain text."""
    columns = []
    for name in table.columns:
        width = max(3, len(name), *table[name].str.len())
        left = name in TEXT_COLUMNS
        head, *cells = (cell.ljust(width) if left else cell.rjust(width) for cell in [name, *table[name]])
        columns.append([head, "-" * width if left else "-" * (width - 1) + ":", *cells])
    return "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))


def _escaped(text: str) -> str:
    return re.sub(r"([\\`*\[\]<|&]|(?<!\w)_)", r"\\\1", " ".join(text.split()))


def _rows(summary: pd.DataFrame) -> dict[str, pd.Series]:
    return {
        "case": summary["case"],
        "scenarios": summary["scenarios"].map(lambda count: large_number(int(count))),
        "method": summary["method"],
        "ranks": summary["ranks"].map(str),
    }


def _second_columns(table: pd.DataFrame, names: list[str]) -> dict[str, pd.Series]:
    return {name.replace("_seconds", " (s)"): table[name].map(_seconds) for name in names}


def _time(row: pd.Series) -> str:
    if row["status"] in ("time_limit", "stalled", "iteration_limit"):
        left = (
            "no plan"
            if pd.isna(row["objective"])
            else "no bound"
            if pd.isna(row["gap"])
            else f"{100 * row['gap']:.2f} % left"
        )
        return f"{left} at {_seconds(row['seconds'])}"
    spread = f" ({_seconds(row['fastest_seconds'])}–{_seconds(row['slowest_seconds'])})"
    return _seconds(row["seconds"]) + (spread if row["repeats"] > 1 else "")


def _formatted(value: float, pattern: str) -> str:
    return pattern.format(value) if math.isfinite(value) else "-"


def _seconds(value: float) -> str:
    return _formatted(value, "{:,.2f}" if value < 10 else "{:,.1f}")


def _ratio(value: float) -> str:
    return _formatted(value, "{:.2f}×" if value < 10 else "{:,.1f}×")


def _amount(value: float) -> str:
    return _formatted(value, "{:,.2f}" if abs(value) >= 100 else "{:.4f}")
