"""How to go on after a decomposition has done all that it can."""

from vppdecomp.engine.problem.size import Size
from vppdecomp.engine.search.memory import Placement, need
from vppdecomp.engine.search.state import Search

_MOST_NONZEROS = 2_000_000
"""A larger extensive form is unlikely to do better in any time that a user would wait."""
_LEAST_BUNDLE = 5


def stronger_way(search: Search, bundle: int = 1, has_work_left: bool = False) -> str:
    """Collective. `bundle` is the largest that has been tried."""
    size, larger = Size.of(search.problem), max(3 * bundle, _LEAST_BUNDLE)
    advice = ""
    if search.world.is_root:
        whole = need("ef", search.options, size, Placement())
        is_too_large = whole.needed > whole.available or size.extensive_nonzeros > _MOST_NONZEROS
        if not is_too_large:
            advice = "To go on, add --resume with --method ef and a --time-limit."
        elif has_work_left:
            advice = "It was closing too slowly to wait for. To go on, add --resume with a --time-limit."
        elif bundle < size.largest_subtree:
            advice = f"To go on, add --resume with --method ph --bundle {larger}; it is far slower."
    return search.world.broadcast(advice)
