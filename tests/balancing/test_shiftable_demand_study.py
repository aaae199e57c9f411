import runpy

import pandas as pd
import pytest
from support import INSTANCES, ROOT

from vppdecomp import load_case, solve

pytestmark = pytest.mark.slow

MAIN = runpy.run_path(str(ROOT / "scripts/papers/shiftable_demand.py"))["main"]


def test_the_saving_of_the_first_draw_brackets_that_of_the_bundled_case(tmp_path):
    assert MAIN([str(tmp_path / "found.csv"), "--cases", "1", "--leaves", "2"]) == 0
    row = pd.read_csv(tmp_path / "found.csv").set_index("arrivals").loc["supplied"]
    result = solve(load_case(INSTANCES / "balancing", {"tree.leaves": 2}), method="ef", gap=0.01)
    without = result.summary["without_shiftable_demand"]
    assert row["saving_low"] <= without["objective"] - result.bound + 1e-9
    assert row["saving_high"] >= without["bound"] - result.objective - 1e-9
    with pytest.raises(SystemExit):
        MAIN([str(tmp_path / "found.csv")])


def test_in_a_steady_recorded_wind_shiftable_demand_only_adds_its_capacity_payment(tmp_path):
    stamps = pd.date_range("2030-01-01", periods=36, freq="10min", name="time")
    pd.DataFrame({"speed": 20.0}, stamps).to_csv(tmp_path / "wind.csv")
    record = ["--record", str(tmp_path / "wind.csv"), "--start", "2030-01-01"]
    assert MAIN([str(tmp_path / "found.csv"), "--cases", "1", "--leaves", "all", *record]) == 0
    row = pd.read_csv(tmp_path / "found.csv").set_index("arrivals").loc["supplied"]
    assert row["cost_is"] == "higher"
    assert row["saving_high"] <= 0.1 - row["capacity_cost"]
