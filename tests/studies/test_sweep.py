import numpy as np
import pandas as pd
import pytest
from support import SHARED, needs_shared

from vppdecomp import load_result, make_case
from vppdecomp.api.sweep import sweep
from vppdecomp.errors import InputError
from vppdecomp.studies.sweep.grid import parse_axes


def wind_farm(folder=".", price=None, **more):
    """One hour at a price of 10, with wind of 0 or 4 MW."""
    scenarios = {
        "price": pd.DataFrame({"sure": [10.0]}) if price is None else price,
        "wind": pd.DataFrame({"calm": [0.0], "gale": [4.0]}),
    }
    return make_case({"model": "vpp", "horizon": {"periods": 1}, "scenarios": scenarios, **more}, folder)


def best_profit(up, down):
    """The better of bidding nothing and bidding 4 MW."""
    return max(20 * down, 40 - 20 * up)


GRID = {"market.up_ratio": [1.1, 1.5], "market.down_ratio": np.array([0.6, 0.95])}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a=0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("a=3:1:-1, 7", [3, 2, 1, 7]),
        ("a = none,depth", ["none", "depth"]),
        ("a=true,False", [True, False]),
        ('a=[1,2],{x=1,y="p,q"},"r,s"', [[1, 2], {"x": 1, "y": "p,q"}, "r,s"]),
    ],
)
def test_values_are_read_as_lists_and_ranges(text, values):
    assert parse_axes([text]) == {"a": values}


def test_all_faults_in_the_values_are_told_at_once():
    with pytest.raises(InputError) as error:
        parse_axes(["a", "b=1,,2", "c=0:1:0", "d=1:0:1", "e=0:1e9:1", "f=1", "f=2"])
    assert len(error.value.faults) == 6


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({}, "name a setting"),
        ({"risk.wieght": [1]}, "Did you mean 'weight'"),
        ({"risk.weight": [0, -1], "risk.confidence": [0.5, 2]}, "2 faults"),
        ({"risk.weight": 0.4}, "give a list"),
        ({"risk.weight": [1, 1.0]}, "listed twice"),
        ({"risk.weight": range(200), "risk.confidence": range(200)}, "40,000 points"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(tmp_path, vary, message):
    with pytest.raises(InputError, match=message):
        sweep(wind_farm(), vary, out=tmp_path / "study")
    assert not (tmp_path / "study").exists()


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [None, 2])
def test_a_grid_matches_the_newsvendor_formula(ranks):
    study = sweep(wind_farm(), GRID, ranks=ranks)
    points = study.points
    assert study.summary["ranks"] == (ranks or 1)
    assert points[list(GRID)].to_numpy().tolist() == [[1.1, 0.6], [1.1, 0.95], [1.5, 0.6], [1.5, 0.95]]
    expected = [best_profit(*ratios) for ratios in points[list(GRID)].to_numpy()]
    for column in ("objective", "bound", "expected_profit"):
        assert points[column].tolist() == pytest.approx(expected)


def test_resuming_adds_values_and_keeps_each_run(tmp_path):
    sweep(wind_farm(), {"market.up_ratio": [1.1]}, out=tmp_path, keep_runs=True)
    heard = []
    study = sweep(
        wind_farm(),
        {"market.up_ratio": [1.5, 1.1]},
        out=tmp_path,
        keep_runs=True,
        resume=True,
        progress=heard.append,
    )
    assert {point.key: point.resumed for point in heard} == {
        "market.up_ratio=1.1": True,
        "market.up_ratio=1.5": False,
    }
    assert [load_result(tmp_path / run).bids["bid_mw"].item() for run in study.points["run"]] == [0, 4]


def test_resuming_refuses_a_swept_file_that_changed(tmp_path):
    vary, out = {"scenarios.price": ["other.csv"]}, tmp_path / "study"
    (tmp_path / "other.csv").write_text("period,sure\n0,20\n")
    assert sweep(wind_farm(tmp_path), vary, out=out).points["objective"].item() == pytest.approx(28)
    (tmp_path / "other.csv").write_text("period,sure\n0,30\n")
    with pytest.raises(InputError, match=r"the data at scenarios\.price=other\.csv differs"):
        sweep(wind_farm(tmp_path), vary, out=out, resume=True)


def test_a_point_with_no_plan_is_a_row_and_a_note():
    sizes = {"rated_kwh": 9, "min_kwh": 0, "max_kwh": 9, "initial_kwh": 0, "charge_kw": 2, "discharge_kw": 2}
    case = wind_farm(wear={"model": "none"}, battery=[{"name": "cell", **sizes}])
    study = sweep(case, {"battery.cell.final_kwh": [9, 1]})
    assert study.points["status"].tolist() == ["infeasible", "gap_reached"]
    assert study.figures["with_a_plan"] == 1
    assert "No plan at battery.cell.final_kwh=9" in study.summary["notes"][0]


@needs_shared
def test_a_robust_model_sweeps_to_the_reference_values():
    study = sweep(SHARED / "cases" / "throughput-nyiso", {"uncertainty.day_ahead": [0, 0.03]})
    assert study.points["objective"].tolist() == pytest.approx([319_169.21, 238_881.07], abs=0.01)
