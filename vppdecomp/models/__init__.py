"""The models, a folder each. `vppdecomp.registry` lists them."""

from typing import TYPE_CHECKING, Any

from vppdecomp.registry import MODELS, load

if TYPE_CHECKING:
    from vppdecomp.models.base import Model


def model_type(name: str) -> "type[Model[Any]]":
    return load(MODELS[name])
