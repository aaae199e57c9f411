"""The kinds of asset that a plant may have. `vppdecomp.registry` lists them, and the rest of the model names none."""

from vppdecomp.models.vpp.kinds.base import Asset
from vppdecomp.models.vpp.settings import VppSettings
from vppdecomp.registry import ASSETS, load

KINDS: dict[str, type[Asset]] = {key: load(entry) for key, entry in ASSETS.items()}
"""By the name of their list in the settings."""


def assets_of(settings: VppSettings, periods: int) -> list[Asset]:
    """With their limits as stated."""
    return [asset for kind in KINDS.values() for asset in kind.all_in(settings, periods)]
