"""Strict, frozen settings, and their validation into faults that a user can act on."""

import types
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from vppdecomp.errors import InputError, suggest

CASE_FORMAT = 1


class Settings(BaseModel):
    """A table of a case file. A validator may raise one `ValueError` with a fault on each line."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_flag_as_number(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool):
            kinds = members(cls.model_fields[info.field_name or ""].annotation)
            if bool not in kinds and (int in kinds or float in kinds):
                raise ValueError(f"should be a number, not {str(value).lower()}")
        return value


class CaseSettings(Settings):
    """What every case file holds."""

    format: int = Field(default=CASE_FORMAT, ge=1)
    """Version of the case format."""
    model: str
    """The model's name."""
    currency: str = ""
    """Label for amounts of money."""

    @field_validator("format")
    @classmethod
    def _refuse_later_format(cls, version: int) -> int:
        if version > CASE_FORMAT:
            raise ValueError(
                f"this release reads case format {CASE_FORMAT}, not {version}; upgrade vppdecomp"
            )
        return version


SettingsT = TypeVar("SettingsT", bound=Settings)


def require(*checks: tuple[bool, str]) -> None:
    """In a validator: report the message of every check that does not hold."""
    faults = [message for holds, message in checks if not holds]
    if faults:
        raise ValueError("\n".join(faults))


def require_unique(names: Sequence[str]) -> None:
    repeated = sorted({name for name in names if names.count(name) > 1})
    require((not repeated, f"each asset needs its own name, but these are repeated: {', '.join(repeated)}"))


def validate(schema: type[SettingsT], document: Mapping[str, Any], source: str) -> SettingsT:
    """The document as settings, or an `InputError` with all of its faults."""
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        faults = [
            f"{source}: {': '.join(filter(None, [_place(schema, detail['loc']), line]))}"
            for detail in error.errors()
            for line in _explain(schema, detail).splitlines()
        ]
        raise InputError(*dict.fromkeys(faults)) from None


def tables_in(annotation: Any) -> list[type[Settings]]:
    """The settings classes that a field may hold, alone or in a list."""
    return [kind for kind in members(annotation) if isinstance(kind, type) and issubclass(kind, Settings)]


def members(annotation: Any) -> list[Any]:
    """The types inside unions and containers."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return members(get_args(annotation)[0])
    if origin in (Union, types.UnionType, list, tuple, dict):
        return [member for argument in get_args(annotation) for member in members(argument)]
    return [annotation]


def _follow(schema: type[Settings], location: Sequence[int | str]) -> tuple[list[int | str], list[Any]]:
    """The parts of a location that the user wrote (pydantic adds union tags), and the types found there."""
    written: list[int | str] = []
    kinds: list[Any] = [schema]
    for part in location:
        fields = [t.model_fields[str(part)] for k in kinds for t in tables_in(k) if part in t.model_fields]
        if fields:
            kinds = [field.annotation for field in fields]
        if fields or isinstance(part, int):
            written.append(part)
    return written, kinds


def _place(schema: type[Settings], location: Sequence[int | str]) -> str:
    return ".".join(str(part) for part in _follow(schema, location)[0])


def _explain(schema: type[Settings], detail: Mapping[str, Any]) -> str:
    kinds = _follow(schema, detail["loc"])[1]
    if detail["type"] == "extra_forbidden":
        key = str(detail["loc"][-1])
        valid = [name for kind in kinds for table in tables_in(kind) for name in table.model_fields]
        return f"unknown key '{key}'. {suggest(key, valid)}"
    if detail["type"] == "missing":
        return "is missing; add it"
    if detail["type"] == "value_error":
        return str(detail["ctx"]["error"])
    if detail["type"] == "literal_error":
        literals = [member for kind in kinds for member in members(kind) if get_origin(member) is Literal]
        choices = [str(choice) for literal in literals for choice in get_args(literal)]
        return f"{detail['input']!r} is not valid. {suggest(str(detail['input']), choices)}"
    if detail["type"] in ("date_from_datetime_parsing", "date_parsing"):
        return f"should be a date written as 2025-06-30, not {detail['input']!r:.60}"
    if detail["type"] == "model_type":
        return f"should be a table of settings, not {detail['input']!r:.60}"
    if detail["type"] == "tuple_type":
        return f"should be a list (a repeated table takes double brackets), not {detail['input']!r:.60}"
    return f"{detail['msg'].removeprefix('Input ')}, not {detail['input']!r:.60}"
