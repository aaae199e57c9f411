import runpy
import shlex
import sys

import numpy as np
import pandas as pd
import pytest
from support import INSTANCES, ROOT

from vppdecomp import load_case, load_result
from vppdecomp.formats.toml.document import parse_override
from vppdecomp.studies.sweep.grid import grid_points, parse_axes

sys.path.append(str(ROOT / "scripts/papers"))
from findings import EXAMPLES, objective_falls

SCRIPT = runpy.run_path(str(ROOT / "scripts/papers/studies.py"))
JUDGES = {example.name: [finding.judge for finding in example.findings] for example in EXAMPLES}


@pytest.mark.parametrize(
    ("objectives", "bounds", "answer"),
    [
        ([100, 90, 80], [101, 91, 81], "shown"),
        ([100, 99.5], [101, 100.5], "undecided"),
        ([100, 100], [100, 100], "not shown"),
        ([100, 105, 80], [101, 106, 81], "not shown"),
        ([100, 90], [89, 85], "undecided"),
        ([100, 90], [101, np.nan], "undecided"),
        ([100, np.nan], [101, np.nan], "undecided"),
    ],
)
def test_a_fall_is_shown_only_if_the_bounds_prove_it(objectives, bounds, answer):
    assert objective_falls(pd.DataFrame({"objective": objectives, "bound": bounds})).answer == answer


@pytest.mark.parametrize(
    ("profit", "cvar", "slack", "answer"),
    [(95, 70, 1, "shown"), (99, 51, 1, "undecided"), (100, 50, 0, "not shown")],
)
def test_a_frontier_must_gain_more_than_the_gaps_could_explain(profit, cvar, slack, answer):
    points = pd.DataFrame({"risk.weight": [0, 1], "expected_profit": [100, profit], "cvar": [50, cvar]})
    points["objective"] = points["expected_profit"] + points["risk.weight"] * points["cvar"]
    assert JUDGES["frontier"][0](points.assign(bound=points["objective"] + slack)).answer == answer


def test_findings_on_cycling_and_on_the_month_can_fail():
    fleets = {"a": ([9, 2], [0, 10], [1, 0.2]), "b": ([9, 20], [0, 900], [1, 2])}
    points = pd.DataFrame(
        {
            f"batteries.{name}.{figure}": values
            for name, columns in fleets.items()
            for figure, values in zip(("discharged_mwh", "wear_cost", "full_cycles"), columns, strict=True)
        }
    )
    days = pd.DataFrame({"strategy": ["rule", "rlabs"], "total_cost": [1, 2], "unserved_mwh": [0, 0.1]})
    days["wear_cost_of_means"] = [3, 4]
    answers = [judge(points).answer for judge in JUDGES["wear"][1:]]
    assert answers + [judge(days).answer for judge in JUDGES["microgrid-month"]] == ["not shown"] * 5


@pytest.mark.parametrize(
    ("shares", "answer"), [([0.8, 0.3], "shown"), ([0.5, 0.5], "not shown"), ([0.5, None], "undecided")]
)
def test_trade_leaves_regulation_only_if_its_share_falls(shares, answer):
    points = pd.DataFrame({"participation.regulation_share": shares})
    assert JUDGES["price-uncertainty"][1](points).answer == answer


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_each_printed_command_is_valid_for_its_bundled_case(example):
    words = shlex.split(SCRIPT["command_line"](example, INSTANCES / example.model))
    given = {
        flag: [text for own, text in zip(words[3::2], words[4::2], strict=True) if own == flag]
        for flag in ("--set", "--vary")
    }
    assert (dict(map(parse_override, given["--set"])), parse_axes(given["--vary"])) == (
        example.overrides,
        example.vary,
    )
    assert (
        load_case(words[2], example.overrides | grid_points(example.vary)[-1]).settings.model == example.model
    )


def test_the_script_runs_a_study_and_stores_its_verdict(tmp_path, capsys):
    assert SCRIPT["main"](["regulation", "--out", str(tmp_path)]) == 0
    points = pd.read_csv(tmp_path / "regulation" / "points.csv")
    assert points["objective"][1] > points["bound"][0]
    assert pd.read_csv(tmp_path / "findings.csv")["verdict"].tolist() == ["shown"]
    assert "shown      throughput: The regulation market" in capsys.readouterr().out


@pytest.mark.slow
def test_the_vpp_papers_figures_and_conclusions(tmp_path):
    script = runpy.run_path(str(ROOT / "scripts/papers/vpp_figures.py"))
    script["main"](["--out", str(tmp_path), "--gap", "1%"])
    assert {file.stem for file in tmp_path.glob("*.svg")} == {f"fig-{number}" for number in (2, 4, 5, 7, 8)}
    runs = [load_result(tmp_path / name) for name in ("with-wear", "without-wear")]
    plans = [script["periods_of"](run) for run in runs]
    assert [rows["profit"] @ rows["probability"] for rows in plans] == pytest.approx(
        [r.objective for r in runs]
    )
    assert pd.read_csv(tmp_path / "findings.csv")["verdict"][:2].tolist() == ["shown"] * 2
    assert [answer for _, answer, _ in script["conclusions"](plans[::-1])][:2] == ["not shown"] * 2


def test_the_summary_of_scenario_counts_pairs_days_and_draws_weeks():
    summarise = runpy.run_path(str(ROOT / "scripts" / "benchmarks" / "scenario_counts.py"))["summarise"]
    dates = pd.date_range("2030-01-07", periods=14).strftime("%Y-%m-%d")
    profits = {"perfect_foresight": 100.0, "mean_forecast": 90.0, "9": np.repeat([91.0, 93.0], 7)}
    days = pd.DataFrame(profits, dates).rename_axis("day").reset_index()
    days = days.melt("day", var_name="bids", value_name="profit").assign(expected_profit=0.0, gap=0.0)
    row = summarise(days).set_index("bids").loc["9"]
    # Two weeks that gain 1 and 3 have a standard error of 1, and Student's factor for them is 12.706.
    assert row[["percent_of_perfect", "gain", "gain_margin"]].tolist() == pytest.approx(
        [92, 2, 12.706], abs=1e-3
    )
