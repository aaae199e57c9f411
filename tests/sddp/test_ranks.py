"""Nested cuts on real MPI ranks: signals, checkpoints, resuming and failures."""

import json
import signal
import subprocess
import sys
import time

import pytest
from support import INSTANCES, run_cli

from vppdecomp import InputError, load_case, load_result, solve

pytestmark = pytest.mark.slow

HYDRO = INSTANCES / "hydro"


def test_three_ranks_find_the_optimum_of_a_risky_chain_with_incomplete_recourse(random_stages):
    case = random_stages(1, kind="markov", recourse="incomplete", width=2, nested_risk={"weight": 0.4})
    alone, spread = solve(case, gap=0), solve(case, gap=0, ranks=3)
    assert (spread.objective, spread.bound) == pytest.approx((alone.objective,) * 2, rel=1e-8)
    assert spread.scenarios["scenario"].tolist() == list(range(8))
    assert spread.policy.decide(spread.policy.start).values == pytest.approx(
        dict(spread.first_stage.to_numpy())
    )


def test_a_signal_stores_the_policy_and_other_ranks_go_on_with_it(tmp_path):
    out = tmp_path / "run"
    flags = ["--set", "stages=8", "--gap", "0", "--out", out]
    command = [sys.executable, "-m", "vppdecomp", "solve", HYDRO, *flags, "--ranks", "2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as job:
        while job.poll() is None and not (
            (out / "progress.csv").exists() and ",estimate," in (out / "progress.csv").read_text()
        ):
            time.sleep(0.05)
        job.send_signal(signal.SIGTERM)
        printed = job.communicate()[0]
    before = load_result(out)
    assert (job.returncode, before.status, before.summary["audit"]) == (4, "interrupted", "passed")
    assert "an estimate of the policy's mean" in printed and "from the worse end" in printed
    more = before.summary["iterations"] + 2
    done = run_cli("solve", HYDRO, *flags, "--max-iterations", more, "--ranks", 3, "--resume")
    after = load_result(out)
    assert f"at iteration {more - 2}" in done.stdout, done.stderr
    assert (after.summary["iterations"], after.summary["ranks"]) == (more, 3) and after.bound > before.bound


def test_a_resumed_run_makes_the_cuts_that_an_unbroken_one_does(tmp_path):
    case = load_case(HYDRO, {"stages": 6})
    solve(case, gap=0, max_iterations=3, out=tmp_path)
    resumed, unbroken = (
        solve(case, gap=0, max_iterations=5, **how) for how in ({"out": tmp_path, "resume": True}, {})
    )
    assert resumed.bound == pytest.approx(unbroken.bound, rel=1e-9)
    assert json.loads(max(tmp_path.glob("checkpoints/*/manifest.json")).read_text())["format"] == 3


def test_a_checkpoint_keeps_its_kind_of_method(random_stages, tmp_path):
    case = random_stages(stages=3)
    plan = solve(case, method="ph", gap=0, max_iterations=1, bundle=1, out=tmp_path / "plan")
    solve(case, gap=0, max_iterations=1, out=tmp_path / "policy")
    for folder, method in (("plan", "sddp"), ("policy", "ef")):
        with pytest.raises(InputError, match="Leave out --method"):
            solve(case, method=method, gap=0, out=tmp_path / folder, resume=True)
    resumed = solve(case, gap=0, out=tmp_path / "plan", resume=True)
    assert "cuts" not in resumed.tables and resumed.objective <= plan.objective


def test_a_failure_in_the_method_still_stores_an_audited_policy(tmp_path, monkeypatch):
    from vppdecomp.engine.sddp.backward import Backward

    run = Backward.run
    monkeypatch.setattr(
        Backward,
        "run",
        lambda self, trials, iteration, *rest: (
            run(self, trials, iteration, *rest) if iteration < 4 else 1 / 0
        ),
    )
    result = solve(load_case(HYDRO, {"stages": 6}), out=tmp_path)
    assert "ZeroDivisionError" in result.summary["failure"] and result.summary["audit"] == "passed"
    assert result.bound <= result.objective and load_result(tmp_path).policy.stages == 6


def test_a_time_limit_leaves_an_assessed_policy():
    result = solve(HYDRO, gap=0, time_limit=1.5)
    assert result.status == "time_limit" and result.summary["paths"] >= 32 and result.objective_error > 0


def test_ranks_that_draw_different_outcomes_are_refused(tmp_path):
    source = (
        (HYDRO / "model.py").read_text().replace('"shock": shock', '"shock": __import__("random").random()')
    )
    (tmp_path / "model.py").write_text(source)
    done = run_cli("solve", "model.py", "--set", "stages=2", "--ranks", 2, cwd=tmp_path)
    assert done.returncode == 2 and "seed any random numbers" in done.stderr
