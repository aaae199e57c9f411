"""A problem's files as frames, which is the form that a run folder stores.

Rows, columns, entries and outcomes are referred to by their position in the frame of that name.
"""

import hashlib
import math
from pathlib import Path

import numpy as np
import pandas as pd

from vppdecomp.errors import Faults
from vppdecomp.formats.limits import MAX_FILE_BYTES
from vppdecomp.formats.smps.core import Core, read_core
from vppdecomp.formats.smps.entries import Entry
from vppdecomp.formats.smps.periods import Periods, read_periods
from vppdecomp.formats.smps.records import Sheet
from vppdecomp.formats.smps.stoch import OddSums, Realisation, Stoch, read_stoch
from vppdecomp.formats.sources import Reading
from vppdecomp.formats.tables.decoding import decode, read_bytes


def read_smps(files: dict[str, Path], odd_sums: OddSums) -> tuple[dict[str, pd.DataFrame], list[Reading]]:
    """`files` holds the `core` file, and either both or neither of `time` and `stoch`."""
    sheets, marks, faults = {}, {}, Faults()
    for role, path in files.items():
        with faults.collect():
            data = read_bytes(path, path.name, MAX_FILE_BYTES)
            text, encoding = decode(data, path.name)
            sheets[role], marks[role] = Sheet(path.name, text), (hashlib.sha256(data).hexdigest(), encoding)
    faults.raise_any()
    core = read_core(sheets["core"])
    periods, stoch = (
        Periods.single(core),
        Stoch({"the only scenario": [Realisation(1.0, 1, 0, "core")]}, True),
    )
    if "time" in sheets:
        sheets["time"].fixed = sheets["stoch"].fixed = sheets["core"].fixed
        sheets["time"].names = sheets["stoch"].names = {*core.rows, *core.columns}
        periods = read_periods(sheets["time"], core)
        stoch = read_stoch(sheets["stoch"], core, periods, odd_sums)
        _weigh_costs(core, periods, stoch)
    contents = _contents(core, periods, stoch)
    readings = [
        Reading(
            role, sheet.name, marks[role][0], {"encoding": marks[role][1], "holds": holds}, (*sheet.notes,)
        )
        for role, holds in contents.items()
        if (sheet := sheets.get(role))
    ]
    return _core_frames(core, periods) | _stoch_frames(stoch, core), readings


def _weigh_costs(core: Core, periods: Periods, stoch: Stoch) -> None:
    """A tree's probabilities sum to 1, so sums that count as written go into the costs of the periods after them."""
    factors = np.ones(len(periods.stages))
    for stage, total in stoch.kept_sums:
        factors[stage:] *= total
    if (factors == 1).all():
        return
    weights = factors[periods.of_columns].tolist()
    for column, weight in enumerate(weights):
        if (core.objective, column) in core.coefficients:
            core.coefficients[core.objective, column] *= weight
    for outcome in (outcome for outcomes in stoch.blocks.values() for outcome in outcomes):
        for entry in outcome.values:
            if entry.kind == "coefficient" and entry.row == core.objective:
                outcome.values[entry] *= weights[entry.column]


def _contents(core: Core, periods: Periods, stoch: Stoch) -> dict[str, str]:
    outcomes = sum(map(len, stoch.blocks.values()))
    rows, columns = len(core.rows) - 1, len(core.columns)
    return {
        "core": f"{rows:,} rows, {columns:,} columns ({len(core.integers):,} integer)",
        "time": f"{len(periods.stages):,} periods",
        "stoch": f"{outcomes:,} scenarios"
        if stoch.is_tree
        else f"{len(stoch.blocks):,} independent entries or blocks, with {outcomes:,} outcomes in all",
    }


def _core_frames(core: Core, periods: Periods) -> dict[str, pd.DataFrame]:
    rows, columns = range(len(core.rows)), range(len(core.columns))
    kinds = core.row_kinds.copy()
    kinds[core.objective] = "max" if core.maximise else "min"
    places = np.array(list(core.coefficients), dtype=np.int64).reshape(-1, 2)
    return {
        "periods": pd.DataFrame({"name": list(periods.stages)}),
        "rows": pd.DataFrame(
            {
                "name": list(core.rows),
                "kind": kinds,
                "rhs": [core.rhs.get(row, 0.0) for row in rows],
                "range": [core.ranges.get(row, math.nan) for row in rows],
            }
        ),
        "columns": pd.DataFrame(
            {
                "name": list(core.columns),
                "stage": periods.of_columns,
                "lower": [core.lower.get(column, 0.0) for column in columns],
                "upper": [core.upper.get(column, math.inf) for column in columns],
                "integer": [column in core.integers for column in columns],
            }
        ),
        "coefficients": pd.DataFrame(
            {"row": places[:, 0], "column": places[:, 1], "value": list(core.coefficients.values())}
        ),
    }


def _stoch_frames(stoch: Stoch, core: Core) -> dict[str, pd.DataFrame]:
    """Only scenarios have a name, and only their `parent` shapes the tree."""
    listed = [(block, outcome) for block, found in enumerate(stoch.blocks.values()) for outcome in found]
    outcomes = [(block, found.name, found.probability, found.stage, found.parent) for block, found in listed]
    numbers: dict[Entry, int] = {}
    positions = [numbers.setdefault(entry, len(numbers)) for _, found in listed for entry in found.values]
    entries = pd.DataFrame(
        [(*entry, entry.in_core(core)) for entry in numbers], columns=[*Entry._fields, "core"]
    )
    return {
        "entries": entries.astype({"kind": "string", "row": "int64", "column": "int64", "core": float}),
        "outcomes": pd.DataFrame(outcomes, columns=["block", "name", "probability", "stage", "parent"]),
        "changes": pd.DataFrame(
            {
                "outcome": np.repeat(np.arange(len(listed)), [len(found.values) for _, found in listed]),
                "entry": np.array(positions, dtype=np.int64),
                "value": np.array([value for _, found in listed for value in found.values.values()], float),
            }
        ),
    }
