"""Runs a user's module, and turns whatever goes wrong inside it into one message."""

import hashlib
import logging
import sys
import sysconfig
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd
from pydantic import Field, JsonValue, model_validator

from vppdecomp.engine.ranks.world import load_mpi
from vppdecomp.engine.sppy import import_quietly
from vppdecomp.errors import InputError, VppdecompError
from vppdecomp.formats.limits import MAX_CASE_BYTES
from vppdecomp.formats.tables.decoding import read_bytes
from vppdecomp.formats.toml.schema import CaseSettings

_LIBRARIES = (
    *{sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")},
    str(Path(__file__).parents[2]),
    "<",
)


class CodeSettings(CaseSettings):
    arguments: dict[str, JsonValue] = Field(default_factory=dict)
    """The module's own options, such as `num_scens`. Any key that is not a setting counts as one of them."""

    @model_validator(mode="before")
    @classmethod
    def _gather_arguments(cls, document: Any) -> Any:
        if not isinstance(document, Mapping) or not isinstance(document.get("arguments", {}), Mapping):
            return document
        own = {key: value for key, value in document.items() if key in cls.model_fields}
        loose = {key: value for key, value in document.items() if key not in own}
        merged = {**document.get("arguments", {}), **loose}
        return own | {"arguments": {str(key).replace("-", "_"): value for key, value in merged.items()}}


def digest(source: bytes) -> str:
    """The same whichever line ends the file has."""
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()


def stored_source(stored: pd.DataFrame) -> tuple[Path, bytes]:
    """The module that a run's stored inputs name, if it is still the same."""
    path = Path(stored.index[0])
    source = read_bytes(path, "the run's module", MAX_CASE_BYTES)
    if digest(source) != stored["sha256"].iloc[0]:
        raise InputError(f"{path} has changed since the case was read; restore it, or solve it afresh")
    return path, source


def run_module(path: Path, source: bytes) -> ModuleType:
    """Like an import, but of these very bytes, under a name that hides no other module."""
    module = ModuleType(f"_vppdecomp_model_{digest(source)[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses and pickle look for it there
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    if b"mpisppy" in source or b"stage_creator" not in source:
        _open_logs_elsewhere()
    with blamed_on(path, "importing it"):
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    return module


@contextmanager
def blamed_on(path: Path, doing: str) -> Iterator[None]:
    """An error in the block becomes an `InputError` that gives the last line of the user's code that ran."""
    pyomo_log = logging.getLogger("pyomo.core")

    def is_not_error(record: logging.LogRecord) -> bool:
        return record.levelno < logging.ERROR  # Pyomo logs each error before it raises it

    pyomo_log.addFilter(is_not_error)
    try:
        yield
    except InputError as error:
        raise InputError(*(f"{path}: {doing}: {fault}" for fault in error.faults)) from None
    except (VppdecompError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        text = " ".join(str(error.msg if isinstance(error, SyntaxError) else error).split())
        raise InputError(f"{_place(error, path)}: {type(error).__name__}: {text[:600]} ({doing})") from error
    finally:
        pyomo_log.removeFilter(is_not_error)


def _place(error: BaseException, path: Path) -> str:
    if isinstance(error, SyntaxError) and error.lineno and not (error.filename or "<").startswith("<"):
        return f"{error.filename}: line {error.lineno}"
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if frame.filename == str(path) or not frame.filename.startswith(_LIBRARIES):
            return f"{frame.filename}: line {frame.lineno}"
    return str(path)


@cache
def _open_logs_elsewhere() -> None:
    """Modules often import these for their own `main`, and each opens a log file when it is first imported."""
    import_quietly("mpisppy.utils.xhat_eval")
    if load_mpi() is not None:
        for name in ("hub", "slam_heuristic", "xhatlooper_bounder", "xhatshufflelooper_bounder"):
            import_quietly(f"mpisppy.cylinders.{name}")
