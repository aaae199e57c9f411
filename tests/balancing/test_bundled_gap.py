"""Progressive hedging on a reduced tree of the bundled case."""

import pytest
from support import INSTANCES

import vppdecomp

pytestmark = pytest.mark.slow


def test_hedging_proves_one_percent_and_agrees_with_the_extensive_form():
    case = vppdecomp.load_case(INSTANCES / "balancing", {"demand.compare": False, "tree.leaves": 50})
    hedged, whole = (vppdecomp.solve(case, method=method, gap=0.01) for method in ("ph", "ef"))
    assert hedged.summary["scenarios"] >= 50
    assert hedged.gap <= 0.01
    assert max(hedged.bound, whole.bound) <= min(hedged.objective, whole.objective)
