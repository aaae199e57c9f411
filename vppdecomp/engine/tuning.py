"""A user's own options for a solver. `--help` reads this module, so it imports nothing heavy."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from vppdecomp.errors import InputError

Value = bool | int | float | str

_KEY = re.compile(r"[A-Za-z][\w./]*", re.ASCII)


@dataclass(frozen=True)
class Tuning:
    options: Mapping[str, Value] = field(default_factory=dict)
    """By the solver's own names. They win over ours."""
    log: bool = False

    def without(self, keys: Collection[str]) -> "Tuning":
        return Tuning({key: value for key, value in self.options.items() if key not in keys}, self.log)

    def naming(self, keys: Collection[str]) -> str:
        given = ", ".join(f"{key}={as_text(self.options[key])}" for key in keys)
        return f"the solver option{'s' * (len(keys) > 1)} {given}"


def read_options(given: Any) -> dict[str, Value] | None:
    """From a mapping, or from texts of the form `KEY=VALUE`. Either way the same values come out."""
    if not given:
        return None
    if isinstance(given, list | tuple) and all(isinstance(text, str) for text in given):
        for text in given:
            if "=" not in text:
                raise InputError(f"solver option: give KEY=VALUE, such as presolve=off, not {text!r}")
        given = {key.strip(): value for key, _, value in (text.partition("=") for text in given)}
    if not isinstance(given, Mapping):
        raise InputError(f"solver options: give a mapping such as {{'presolve': 'off'}}, not {given!r}")
    for key in given:
        if not (isinstance(key, str) and _KEY.fullmatch(key)):
            raise InputError(
                f"solver option: {key!r} is no name of an option; give it with no dashes or spaces"
            )
    return {key: _value(key, value) for key, value in given.items()}


def as_text(value: Value, true: str = "true", false: str = "false") -> str:
    return (true if value else false) if isinstance(value, bool) else str(value)


def bad_option(solver: str, key: str, value: Value, reason: str) -> InputError:
    return InputError(f"solver option: {solver} refuses {key}={as_text(value)}: {reason.strip()}")


def _value(key: str, value: Any) -> Value:
    if isinstance(value, bool):
        return value
    if not isinstance(value, str | Real):
        raise InputError(f"solver option: give {key} a number, a text, true or false, not {value!r}")
    text = (
        value if isinstance(value, str) else str(int(value) if isinstance(value, Integral) else float(value))
    )
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for kind in (int, float):
        try:
            # JSON has no infinity, so that stays a text.
            return number if math.isfinite(number := kind(text)) else text
        except (ValueError, OverflowError):
            continue
    return text
