"""The public ways to get a case: from any kind of path, or from a dictionary."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vppdecomp.errors import InputError
from vppdecomp.formats.limits import MAX_CASE_BYTES
from vppdecomp.formats.tables.decoding import read_bytes
from vppdecomp.formats.toml.document import apply_overrides, read_document
from vppdecomp.models.case import Case, Origin, build_case
from vppdecomp.runs.stored_case import read_case

_SMPS_SUFFIXES = (".cor", ".core", ".tim", ".time", ".sto", ".stoch", ".smps", ".mps")
_MODEL_BY_SUFFIX = {".py": "pyomo"} | dict.fromkeys(_SMPS_SUFFIXES, "smps")
_DATA_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")


def load_case(path: Case | str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a folder with a `case.toml`, a TOML file, an SMPS file, a Python model module or a run folder.

    `overrides` maps dotted keys to values, as `--set` does. Raises `InputError` with every fault found.
    A `Case` is returned as it is, but for the overrides.
    """
    if isinstance(path, Case):
        return path.with_overrides(overrides or {})
    if isinstance(path, Mapping):
        raise InputError("a dictionary of settings is not yet a case; pass it to make_case first")
    path = Path(path)
    if (path / "inputs" / "case.json").is_file() and not (path / "case.toml").exists():
        return read_case(path / "inputs").with_overrides(overrides or {})
    file = case_file(path)
    if file.suffix.lower() in _MODEL_BY_SUFFIX:
        document = {"model": _MODEL_BY_SUFFIX[file.suffix.lower()], "file": file.name}
        if document["model"] == "pyomo" and _has_stages(file):
            document["model"] = "pyomo-stages"
    else:
        document = read_document(file)
    name = file.resolve().parent.name if file.name == "case.toml" else file.stem
    return build_case(
        name, Origin(apply_overrides(document, overrides or {}), file.parent.absolute(), str(file))
    )


def make_case(settings: Mapping[str, Any], folder: str | os.PathLike[str] = ".", name: str = "case") -> Case:
    """Build a case from a dictionary laid out like `case.toml`.

    A pandas frame or series may stand wherever a file name can. File names are relative to `folder`.
    """
    return build_case(name, Origin(settings, Path(folder).absolute(), name))


def _has_stages(module: Path) -> bool:
    source = read_bytes(module, module.name, MAX_CASE_BYTES)
    return b"stage_creator" in source and b"scenario_creator" not in source


def case_file(path: Path) -> Path:
    if path.is_file():
        if path.suffix.lower() in _DATA_SUFFIXES:
            raise InputError(
                f"{path} is a data file, not a case. Name it in a case.toml, and give that file or its folder; "
                "`vppdecomp new vpp-history DIR` makes one."
            )
        return path
    for file in (
        path / "case.toml",
        *(path.with_name(path.name + end) for end in (".cor", ".core") if path.name),
    ):
        if file.is_file():
            return file
    problem = "has no case.toml" if path.is_dir() else "does not exist"
    raise InputError(f"{path} {problem}. Give a case's folder or file; `vppdecomp new vpp DIR` makes one.")
