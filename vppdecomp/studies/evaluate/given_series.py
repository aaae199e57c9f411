"""A series that is given to `evaluate`: a file, a table of source settings, or the numbers themselves."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vppdecomp.formats.sources import Source, Sources
from vppdecomp.formats.toml.schema import validate


def given_source(given: Any, name: str) -> tuple[Source, Sources]:
    document = dict(given) if isinstance(given, Mapping) else {"file": given}
    frames = {}
    if isinstance(data := document.get("file"), pd.DataFrame | pd.Series | np.ndarray | list | tuple):
        is_table = np.ndim(data) > 1
        frames["the given values"] = pd.DataFrame(data) if is_table else pd.Series(data).to_frame(name)
        document["file"] = "the given values"
    elif isinstance(data, os.PathLike):
        document["file"] = os.fspath(data)
    return validate(Source, document, f"series.{name}"), Sources(Path.cwd(), frames, "evaluate")
