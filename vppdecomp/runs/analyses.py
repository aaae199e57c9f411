"""Finds a model's own part in reports and studies, so that those name no model."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from vppdecomp.registry import MODELS


def has_part(name: str | None, part: str) -> bool:
    return name in MODELS and find_spec(_module_of(name, part)) is not None


def model_part(name: str | None, part: str, base: type) -> Any:
    """The model's own subclass of `base` in the module `part` of its folder, or None if it has no such module."""
    if name is None or not has_part(name, part):
        return None
    module = import_module(_module_of(name, part))
    return next(
        found
        for found in vars(module).values()
        if isinstance(found, type)
        and issubclass(found, base)
        and found.__module__.startswith(module.__name__)
    )


def _module_of(name: str, part: str) -> str:
    """A model from outside the package keeps its parts in its own folder."""
    folder = MODELS[name].partition(":")[0].rpartition(".")[0]
    return f"{folder.replace('vppdecomp.models.', 'vppdecomp.analyses.')}.{part}"
