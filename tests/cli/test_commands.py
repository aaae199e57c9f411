"""`solve`, `check` and `new` as a user meets them."""

import json
import os
import pty
import re
import subprocess
import sys

import pandas as pd
import pytest
from plants import small_case
from support import INSTANCES, checkout_command, run_cli

import vppdecomp


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("work")
    assert run_cli("new", "vpp", "my plant", cwd=folder).returncode == 0
    arguments = [
        "solve",
        "my plant",
        "--set",
        "market.bidding=curve",
        "--set",
        "risk.weight=0.2",
        "--gap",
        "0.005",
    ]
    done = subprocess.run([*checkout_command(), *arguments], cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return folder, done.stdout, next(folder.glob("runs/*"))


@pytest.mark.slow
def test_the_log_is_plain_and_says_which_method_and_why(solved):
    folder, printed, _ = solved
    lines = [line for line in printed.splitlines() if not line.startswith("Compiling")]
    assert lines[0].startswith("Method ph: 125 scenarios")
    assert lines[1].split() == ["time", "iteration", "step", "objective", "bound", "gap"]
    assert not re.search(r"[\r\x1b]|mpi-sppy|HiGHS", printed)
    assert all(
        word in printed
        for word in ("expected_profit", "day_ahead_revenue", "cvar", "wear_cost", "audit passed")
    )
    assert sorted(path.name for path in folder.iterdir()) == ["my plant", "runs"]


@pytest.mark.slow
def test_the_run_folder_holds_the_plan_and_its_provenance(solved):
    run = solved[2]
    summary = json.loads((run / "summary.json").read_text())
    expected = {
        "format": 1,
        "model": "vpp",
        "method": "ph",
        "sense": "max",
        "status": "gap_reached",
        "scenarios": 125,
        "ranks": 1,
    }
    assert expected.items() <= summary.items()
    assert summary["gap"] == pytest.approx((summary["bound"] - summary["objective"]) / summary["objective"])
    assert summary["objective"] == pytest.approx(summary["expected_profit"] + 0.2 * summary["cvar"])
    assert summary["settings"]["market"]["bidding"] == "curve"
    assert set(summary["input_hashes"]) == {"price.csv", "wind.csv", "pv.csv"}
    assert {"highspy", "mpi-sppy", "pyomo"} <= set(summary["versions"])

    bids = pd.read_csv(run / "bids.csv")
    assert list(bids.columns) == ["price_scenario", "period", "price", "bid_mw"]
    assert bids.sort_values("price").groupby("period")["bid_mw"].is_monotonic_increasing.all()
    scenarios = pd.read_parquet(run / "scenarios.parquet")
    assert scenarios["probability"] @ scenarios["profit"] == pytest.approx(summary["expected_profit"])
    progress = pd.read_csv(run / "progress.csv")
    assert progress["objective"].dropna().round(4).is_monotonic_increasing
    assert progress["bound"].dropna().round(4).is_monotonic_decreasing


@pytest.mark.slow
def test_a_stored_run_opens_with_its_case(solved):
    result = vppdecomp.load_result(solved[2])
    assert len(result.schedules) == 125 * 24
    assert result.case.input_hashes == vppdecomp.load_case(INSTANCES / "vpp").input_hashes


@pytest.mark.slow
def test_a_terminal_gets_a_line_that_moves(tmp_path):
    reader, terminal = pty.openpty()
    arguments = ["solve", INSTANCES / "vpp", "--no-oracles", "--gap", "0.2", "--out", tmp_path]
    with subprocess.Popen([sys.executable, "-m", "vppdecomp", *arguments], stdout=terminal) as process:
        os.close(terminal)
        shown = b""
        while b"Stored in" not in shown:
            shown += os.read(reader, 4096)
    os.close(reader)
    assert process.returncode == 0
    assert re.search(rb"\r\x1b\[K +[\d.]+ s [^\n]*\r\x1b\[K", shown)


@pytest.mark.slow
def test_a_bad_case_lists_all_its_faults_at_once(tmp_path):
    case = vppdecomp.new_case("vpp", tmp_path / "case")
    text = (case / "case.toml").read_text()
    for good, bad in [
        ("up_ratio", "upratio"),
        ('"per-price" ', '"curves" '),
        ("initial_kwh = 3.6", "initial_kwh = 99"),
        ("count = 500", "count = true"),
    ]:
        text = text.replace(good, bad, 1)
    (case / "case.toml").write_text(text)
    (case / "wind.csv").unlink()
    done = run_cli("solve", case, cwd=tmp_path)
    assert done.returncode == 2
    for fault in (
        "unknown key 'upratio'. Did you mean 'up_ratio'?",
        "Did you mean 'curve'?",
        "battery.1: initial_kwh (99)",
        "battery.0.count",
        "wind.csv",
    ):
        assert fault in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"wear.temperature_c": 90}, "nimh fit gives battery 'nimh' no positive life"),
        ({"battery.nimh.name": "ctpp"}, "repeated: ctpp"),
        ({"horizon.periods": 12}, "price.csv"),
        ({"market.up_ratio": 0.9}, "market.up_ratio"),
        ({"risk.weight": float("nan")}, "risk.weight"),
        ({"thermal.initial_on_hours": 2}, "starts off"),
        ({"model": "vp"}, "Did you mean 'vpp'?"),
        ({"format": 2}, "upgrade"),
    ],
)
def test_impossible_settings_are_named(overrides, message):
    with pytest.raises(vppdecomp.InputError, match=re.escape(message)):
        vppdecomp.load_case(INSTANCES / "vpp", overrides)


def test_bad_options_are_listed_together():
    with pytest.raises(vppdecomp.InputError, match=r"(?s)Did you mean 'ef-split'.*gap.*time limit"):
        vppdecomp.solve(small_case(), method="efsplit", gap=5, time_limit=0)


def test_python_values_of_the_wrong_kind_are_named():
    with pytest.raises(vppdecomp.InputError, match="gap: give a number"):
        vppdecomp.solve(small_case(), gap="small")
    with pytest.raises(vppdecomp.InputError, match="make_case"):
        vppdecomp.solve({"model": "vpp"})


@pytest.mark.slow
def test_an_infeasible_case_exits_with_3_and_the_conflict(tmp_path):
    changes = ["--set", "battery.nimh.final_kwh=30", "--set", "battery.nimh.charge_kw=0.1"]
    done = run_cli("solve", INSTANCES / "vpp", *changes, "--ranks", 2, "--out", tmp_path)
    assert done.returncode == 3
    assert done.stderr.count("error:") == 1
    assert "scenario 'price synthetic-1" in done.stderr
    assert "reach_final_level" in done.stderr
    assert vppdecomp.load_result(tmp_path).status == "infeasible"


@pytest.mark.slow
def test_check_shows_files_tree_and_memory():
    done = run_cli("check", INSTANCES / "vpp")
    assert done.returncode == 0
    assert all(
        part in done.stdout
        for part in ("scenarios.price: price.csv", "1 > 5 > 125", "GB a rank", "auto picks")
    )


def test_new_never_writes_over_anything(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(vppdecomp.InputError, match="not an empty folder"):
        vppdecomp.new_case("vpp", tmp_path)


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "vppdecomp", "--help"], capture_output=True, text=True
    )
    assert "solve" in done.stdout
    assert not re.search(r"\| +(numpy|pandas|pyomo|mpi4py|matplotlib)$", done.stderr, re.MULTILINE)


@pytest.mark.slow
def test_a_solve_with_oracles_skips_the_slow_imports(solved):
    code = (
        f"import sys, vppdecomp; vppdecomp.solve({str(INSTANCES / 'vpp')!r}, max_iterations=2);"
        "print(*(name in sys.modules for name in ('pyomo.environ', 'matplotlib')));"
        "import pyomo.environ as pyo; print(pyo.SolverFactory('highs').available())"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "False False\nTrue\n", done.stderr
