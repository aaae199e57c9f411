"""Writing files so that a crash leaves either the old content or the new, and tables as CSV."""

import json
import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vppdecomp.errors import InputError, VppdecompError

# A spreadsheet runs a cell that starts like this. The quote is here so that adding one can be undone.
_LIVE_CELL = re.compile(r"\s*[=+\-@]|['\t\r]")


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Yields a scratch path, and moves it to `path` once it is whole and on disk."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        if scratch.exists():
            scratch.unlink()


def cannot_write(path: Path, error: OSError) -> VppdecompError:
    cause = os.strerror(error.errno) if error.errno else str(error)
    return VppdecompError(
        f"cannot write {path}: {cause}. Free some space, or choose another folder with --out."
    )


def write_json(path: Path, content: Any) -> None:
    with writing(path) as scratch:
        scratch.write_text(json.dumps(plain(content), indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    """A versioned file that this or an earlier release wrote."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        version = int(content["format"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is missing or damaged ({error}); restore it, or solve again") from None
    if version > newest_format:
        raise InputError(
            f"{path} has format {version}, and this release reads up to {newest_format}; upgrade it"
        )
    return content


def plain(value: Any) -> Any:
    """The value in JSON's own types, with null for numbers that are not finite."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None
    return value


def text_columns(table: pd.DataFrame) -> list[str]:
    is_text = [
        dtype == "object" or isinstance(dtype, pd.StringDtype | pd.CategoricalDtype) for dtype in table.dtypes
    ]
    return [str(name) for name in table.columns[is_text]]


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Text that a spreadsheet would run as a formula gets a leading quote, which `read_csv` removes."""
    safe = table.assign(**{name: table[name].astype(object).map(_quoted) for name in text_columns(table)})
    with writing(path) as scratch:
        safe.rename(columns=_quoted).to_csv(scratch, index=False, encoding="utf-8", lineterminator="\n")


def read_csv(path: Path, text: Sequence[str] = ()) -> pd.DataFrame:
    """`text` names the columns that hold text, so that a name such as 007 or NA comes back as it was."""
    converters = {_quoted(name): _unquoted for name in text}
    return pd.read_csv(path, converters=converters, float_precision="round_trip").rename(columns=_unquoted)


def _quoted(cell: Any) -> Any:
    live = isinstance(cell, str) and _LIVE_CELL.match(cell) and not re.fullmatch(r"[+-]?\d+(\.\d+)?", cell)
    return f"'{cell}" if live else cell


def _unquoted(cell: str) -> str:
    return cell.removeprefix("'")
