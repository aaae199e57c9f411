"""What some settings meant before they were corrected, so that a stored run keeps the plant it was solved for."""

from vppdecomp.assets.fleet import CycleLife
from vppdecomp.models.vpp.settings import VppSettings

_EARLIER_NMC = CycleLife(depth=(0.8, 1.0), cycles=(6700, 4520))


def before_corrections(settings: VppSettings) -> tuple[VppSettings, list[str]]:
    units, fleets, notes = list(settings.thermal), list(settings.battery), []
    for place, unit in enumerate(units):
        if unit.starts_on and not (unit.initial_on_hours or unit.initial_mw):
            units[place] = unit.model_copy(update={"initial_on_hours": None})
            notes.append(
                f"thermal '{unit.name}' was solved as off, but initial_on_hours = 0 now means just started"
            )
    for place, fleet in enumerate(fleets):
        if fleet.chemistry == "nmc" and settings.wear.model != "none":
            life = fleet.rescaled(_EARLIER_NMC)
            fleets[place] = fleet.model_copy(update={"chemistry": "table", "cycle_life": life})
            notes.append(
                f"battery '{fleet.name}' was solved with an nmc preset that has since been corrected"
            )
    return settings.model_copy(update={"thermal": tuple(units), "battery": tuple(fleets)}), notes
