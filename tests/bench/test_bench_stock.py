"""mpi-sppy gets the same model: its own extensive form of what we hand it has our optimum."""

import pandas as pd
import pyomo.environ as pyo
import pytest
from mpisppy.utils import sputils
from support import INSTANCES

from vppdecomp import load_case, make_case, solve
from vppdecomp.sppy_model.scenarios import PyomoScenarios


def plant(bidding, weight):
    scenarios = {
        "price": pd.DataFrame({"a": [30.0, -20, 50], "b": [60.0, 10, 50], "c": [45.0, 80, 5]}),
        "wind": pd.DataFrame({"calm": [1.0, 0, 2], "gale": [6.0, 9, 4]}),
        "weights": {"price": [0.5, 0.3, 0.2]},
    }
    market, risk = {"bidding": bidding}, {"weight": weight, "confidence": 0.7}
    return make_case({"model": "vpp", "scenarios": scenarios, "market": market, "risk": risk})


CASES = {
    "per-price": lambda: plant("per-price", 0),
    "curve with risk": lambda: plant("curve", 0.5),
    "fixed with risk": lambda: plant("fixed", 2),
    "multistage": lambda: load_case(INSTANCES / "balancing", {"tree.leaves": 4}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_stock_extensive_form_has_our_optimum(name):
    case = CASES[name]()
    scenarios = PyomoScenarios(case.model.problem())
    whole = sputils.create_EF(scenarios.names, scenarios.create, suppress_warnings=True)
    pyo.SolverFactory("appsi_highs").solve(whole, options={"mip_rel_gap": 0})
    sign = -1 if case.model.sense == "max" else 1
    assert sign * pyo.value(whole.EF_Obj) == pytest.approx(
        solve(case, method="ef", gap=0).objective, rel=1e-6
    )
    assert sputils._ScenTree(scenarios.node_names, scenarios.names).NumStages == scenarios.stages + 1


def test_the_scenarios_of_a_node_agree_on_the_scale_of_rho():
    scenarios = PyomoScenarios(plant("fixed", 0).model.problem())
    first, *others = (scenarios.create(name)._shared_costs for name in scenarios.names)
    assert others == [first] * 5
    assert first[0] == pytest.approx([45, 110 / 3, 35])
