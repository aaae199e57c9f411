"""A case as it was read, kept in its run folder so that the run outlives the original files."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from vppdecomp.errors import InputError
from vppdecomp.formats.files import read_json, write_json, writing
from vppdecomp.formats.sources import Reading
from vppdecomp.formats.toml.schema import CaseSettings, validate
from vppdecomp.models import model_type
from vppdecomp.models.case import Case

FORMAT = 1
# Parquet is slow for thousands of columns, and a table may have one for each scenario.
_WIDEST = 200


def write_case(folder: Path, case: Case) -> None:
    folder.mkdir(exist_ok=True)
    transposed = [name for name, frame in case.inputs.items() if frame.shape[1] > _WIDEST]
    for name, frame in case.inputs.items():
        with writing(folder / f"{name}.parquet") as scratch:
            stored = frame.T.rename(columns=str) if name in transposed else frame
            pq.write_table(pa.Table.from_pandas(stored, nthreads=1), scratch)
    content = {
        "format": FORMAT,
        "name": case.name,
        "settings": case.settings.model_dump(mode="json"),
        "revision": model_type(case.settings.model).revision,
        "inputs": case.input_hashes,
        "transposed": transposed,
        "readings": [asdict(reading) for reading in case.readings],
        "warnings": case.warnings,
    }
    write_json(folder / "case.json", content)


def read_case(folder: Path) -> Case:
    content = read_json(folder / "case.json", FORMAT)
    inputs = {
        name: _read_input(folder / f"{name}.parquet", name in content["transposed"])
        for name in content["inputs"]
    }
    readings = tuple(Reading(**{**found, "notes": tuple(found["notes"])}) for found in content["readings"])
    settings, corrected = _as_solved(folder, content)
    notes = (
        f"{note}. The stored case stays as it was solved; solve the original case anew." for note in corrected
    )
    return Case(content["name"], settings, inputs, readings, (*content["warnings"], *notes))


def _as_solved(folder: Path, content: dict[str, Any]) -> tuple[CaseSettings, list[str]]:
    """Validating again fills in the defaults of settings that later releases added."""
    kind = model_type(content["settings"]["model"])
    settings = validate(kind.settings_type, content["settings"], str(folder / "case.json"))
    return kind.as_solved(settings, content.get("revision", 0))


def stored_identity(folder: Path) -> str:
    """A hash of the settings and data stored in `folder`."""
    content = read_json(folder / "case.json", FORMAT)
    return hashlib.sha256(
        json.dumps([content["settings"], content["inputs"]], sort_keys=True).encode()
    ).hexdigest()


def differences(folder: Path, case: Case) -> list[str]:
    """How `case` differs from the one stored in `folder`, in words."""
    content = read_json(folder / "case.json", FORMAT)
    if content["settings"]["model"] != case.settings.model:
        return [f"the model was {content['settings']['model']} and is now {case.settings.model}"]
    stored, corrected = _as_solved(folder, content)
    before, now = (_flatten(settings.model_dump(mode="json")) for settings in (stored, case.settings))
    found = [
        f"{key} was {before.get(key, 'absent')!r} and is now {now.get(key, 'absent')!r}"
        for key in sorted(before.keys() | now.keys())
        # A file may move or be renamed; its data is compared below.
        if before.get(key) != now.get(key) and key.split(".")[-1] != "file"
    ]
    if found and corrected:
        return [*corrected, "solve it anew with another --out"]
    hashes = content["inputs"]
    changed = [
        name
        for name in sorted(hashes.keys() | case.inputs.keys())
        if hashes.get(name) != case.input_hashes.get(name)
    ]
    return found + [f"the data of '{name}' differs" for name in changed]


def _flatten(value: object, place: str = "") -> dict[str, object]:
    if not isinstance(value, dict | list):
        return {place: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {
        key: leaf
        for part, item in items
        for key, leaf in _flatten(item, f"{place}.{part}".lstrip(".")).items()
    }


def _read_input(path: Path, transposed: bool) -> pd.DataFrame:
    try:
        frame = pd.read_parquet(path)
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path} is missing or damaged ({error}); restore it, or solve again") from None
    return frame.T.reset_index(drop=True) if transposed else frame
