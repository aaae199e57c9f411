"""A case: a model's settings and the data that they point to."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import TypeAdapter, ValidationError

from vppdecomp.errors import Faults, InputError, suggest
from vppdecomp.formats.notebook import notebook_card
from vppdecomp.formats.sources import Reading, Sources
from vppdecomp.formats.toml.document import apply_overrides, check_nesting
from vppdecomp.formats.toml.schema import CaseSettings, validate
from vppdecomp.models import model_type
from vppdecomp.models.base import Model, Tables
from vppdecomp.registry import MODELS


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a case came from, so that it can be read again with other settings."""

    document: Mapping[str, Any]
    folder: Path
    label: str

    def sources(self) -> tuple[dict[str, Any], Sources]:
        """The document with names in place of its frames, and a reader that knows those names."""
        check_nesting(self.document, self.label)
        frames: dict[str, pd.DataFrame] = {}
        return _lift_frames(self.document, "", frames), Sources(self.folder, frames, self.label)


@dataclass(frozen=True, eq=False)
class Case:
    """Validated and read in full. Make one with `load_case` or `make_case`."""

    name: str
    """That of its folder or file."""
    settings: Any
    """As in `case.toml`, with defaults filled in, as in `case.settings.risk.weight`."""
    inputs: Tables = field(repr=False)
    """The data as it was read, as frames by name."""
    readings: tuple[Reading, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = ()
    """What was skipped, filled or assumed in reading it."""
    origin: Origin | None = field(default=None, repr=False)

    @cached_property
    def model(self) -> Model[Any]:
        return model_type(self.settings.model)(self.settings, self.inputs)

    @cached_property
    def input_hashes(self) -> dict[str, str]:
        """Of the data as read, so that saving a file in another form changes nothing."""
        return {name: _hash_frame(frame) for name, frame in self.inputs.items()}

    def with_overrides(self, overrides: Mapping[str, Any]) -> "Case":
        """The case with other settings, such as `{"risk.weight": 0.4}`."""
        if not overrides:
            return self
        if self.origin is None:
            raise InputError(
                f"{self.name}: a case stored in a run folder keeps its settings; change those of the original case"
            )
        document = apply_overrides(self.origin.document, overrides)
        return build_case(self.name, Origin(document, self.origin.folder, self.origin.label))

    def _repr_html_(self) -> str:
        shapes = {
            name: "{:,} rows × {:,} columns".format(*frame.shape) for name, frame in self.inputs.items()
        }
        facts = {"model": self.settings.model, "inputs": shapes}
        settings = self.settings.model_dump(mode="json", exclude_none=True)
        return notebook_card(f"Case {self.name}", facts, self.warnings, {"Settings": settings})


def build_case(name: str, origin: Origin) -> Case:
    document, sources = origin.sources()
    kind, faults = _model_named_in(document, origin.label), Faults()
    with faults.collect():
        settings = validate(kind.settings_type, document, origin.label)
    if faults.found:
        # The files may have faults too. Reading stops at the first setting that was left out as invalid.
        with faults.collect(), suppress(AttributeError):
            kind.read_inputs(_valid_part(kind.settings_type, document), sources)
        faults.raise_any()
    inputs = kind.read_inputs(settings, sources)
    notes = [f"{reading.file}: {note}" for reading in sources.readings for note in reading.notes]
    warnings = tuple(dict.fromkeys([*notes, *sources.warnings]))
    return Case(name, settings, inputs, tuple(sources.readings), warnings, origin)


def _model_named_in(document: Mapping[str, Any], label: str) -> type[Model[Any]]:
    name = document.get("model")
    if name is None:
        raise InputError(f'{label}: model: is missing; add a first line such as model = "vpp"')
    if not isinstance(name, str) or name not in MODELS:
        raise InputError(f"{label}: model: {name!r} is not a model. {suggest(str(name), MODELS)}")
    return model_type(name)


def _valid_part(schema: type[CaseSettings], document: Mapping[str, Any]) -> CaseSettings:
    part = schema.model_construct(model=document["model"])
    for key in document.keys() & schema.model_fields.keys():
        try:
            vars(part)[key] = TypeAdapter(schema.model_fields[key].rebuild_annotation()).validate_python(
                document[key]
            )
        except ValidationError:
            vars(part).pop(key, None)
    return part


def _lift_frames(value: Any, place: str, frames: dict[str, pd.DataFrame]) -> Any:
    """Replace each frame in a document by a name under which the reader will find it."""
    if isinstance(value, pd.DataFrame | pd.Series):
        name = f"frame {place.removesuffix('.file')}"
        frames[name] = value.to_frame(value.name or "value") if isinstance(value, pd.Series) else value
        return name
    if isinstance(value, Mapping):
        return {key: _lift_frames(item, f"{place}.{key}".lstrip("."), frames) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_lift_frames(item, f"{place}.{index}", frames) for index, item in enumerate(value)]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _hash_frame(frame: pd.DataFrame) -> str:
    digest = hashlib.sha256("\0".join(map(str, frame.columns)).encode())
    # Bytes and text, since pandas' own hashes may change between its releases.
    numbers = frame.select_dtypes(["number", "bool"])
    digest.update(numbers.to_numpy(dtype="<f8").tobytes())
    digest.update("\0".join(map(str, frame.drop(columns=numbers.columns).to_numpy().ravel())).encode())
    return digest.hexdigest()
