import os
import sys
from datetime import date

import psutil
import pytest
from support import INSTANCES

from vppdecomp.errors import Faults
from vppdecomp.formats.toml.document import parse_override
from vppdecomp.studies.bench.commands import ranks_a_cylinder, trial_command
from vppdecomp.studies.bench.measuring import record_of
from vppdecomp.studies.bench.process import Ending, run_watched, usable_cores
from vppdecomp.studies.bench.trials import METHODS, SizedCase, Trial, TrialTerms, plan_trials, read_subjects

TERMS = TrialTerms(1e-3, 60.0, 0.05, "highs", 1.0)
PROGRESS = "time,objective,bound,gap,iteration,step\n1.0,,120.0,,0,hub\n2.0,100.0,110.0,0.1,1,hub\n"
# Starts a process in a session of its own, as a launcher does, and waits for it.
LAUNCHER = """
import subprocess, sys
rank = subprocess.Popen([sys.executable, "-c", sys.argv[1]], start_new_session=True)
print(rank.pid, flush=True)
rank.wait()
"""


@pytest.fixture(scope="module")
def subject():
    return read_subjects([INSTANCES / "vpp"], {}, {}, Faults())[0]


def has_ended(pid):
    try:
        psutil.Process(pid).wait(0.2)
    except psutil.NoSuchProcess:
        return True
    except psutil.TimeoutExpired:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="this system has no CPU affinity")
def test_the_child_gets_only_the_given_cores_and_we_keep_ours(tmp_path):
    before, core = os.sched_getaffinity(0), usable_cores()[-1]
    command = [sys.executable, "-c", "import os; print(*os.sched_getaffinity(0))"]
    ending = run_watched(command, tmp_path, [core], 200, None)
    assert (ending.output.strip(), ending.code, ending.killed_for) == (str(core), 0, None)
    assert os.sched_getaffinity(0) == before


def test_a_process_that_never_stops_is_killed(tmp_path):
    ending = run_watched(
        [sys.executable, "-c", "import time; time.sleep(200)"], tmp_path, usable_cores(), 0, None
    )
    assert (ending.killed_for, ending.code) == ("time", -9)


def test_the_memory_limit_counts_and_kills_the_ranks(tmp_path, subject):
    hungry = "import time; held = b'x' * 100_000_000; time.sleep(200)"
    ending = run_watched([sys.executable, "-c", LAUNCHER, hungry], tmp_path, usable_cores(), 200, 8e7)
    assert has_ended(int(ending.output))
    found = record_of(Trial(subject, "ef", 1, 1), TERMS, ending, tmp_path / "run")
    assert found["status"] == "out_of_memory"
    assert found["peak_rank_bytes"] > 5e7


def test_a_killed_run_keeps_its_last_figures_but_no_audit(tmp_path, subject):
    (tmp_path / "progress.csv").write_text(PROGRESS + "3.0,101")
    found = record_of(Trial(subject, "mpi-sppy", 2, 1), TERMS, Ending(70.0, -9, "time", 1, ""), tmp_path)
    assert [found[key] for key in ("status", "objective", "bound", "audited")] == [
        "time_limit",
        100,
        110,
        False,
    ]


def test_a_failed_lagrangian_solve_voids_the_bound_of_mpi_sppy(tmp_path, subject):
    (tmp_path / "progress.csv").write_text(PROGRESS)
    ending = Ending(70.0, -9, "time", 1, "[LagrangianOuterBound] Solve failed for scenario scenario3")
    found = record_of(Trial(subject, "mpi-sppy", 2, 1), TERMS, ending, tmp_path)
    assert (found["objective"], found["bound"], found["gap"]) == (100, None, None)


@pytest.mark.parametrize(
    ("code", "output", "status", "words"),
    [
        (2, "error: method ef: it needs about 50.0 GB, and 9.0 GB is available", "out_of_memory", "50.0 GB"),
        (-9, "", "out_of_memory", "killed by the system"),
        (1, "banner\nerror: the solver failed\nAbort(1)", "failed", "the solver failed"),
    ],
)
def test_a_run_with_no_summary_says_why(tmp_path, subject, code, output, status, words):
    found = record_of(Trial(subject, "ef", 1, 1), TERMS, Ending(1.0, code, None, 1, output), tmp_path / "run")
    assert found["status"] == status
    assert words in found["note"]


@pytest.mark.parametrize(("cores", "scenarios", "ranks"), [(1, 9, 1), (4, 9, 2), (64, 4, 4), (33, 15, 12)])
def test_mpi_sppy_fills_the_cores_and_loses_no_scenario(cores, scenarios, ranks):
    assert ranks_a_cylinder(cores, scenarios) == ranks


def test_settings_reach_the_timed_process_unchanged(subject):
    settings = {"a": 'say "1", #2', "b": "007", "c": {"d e": [1, 2.5e-7, True]}, "f": date(2024, 1, 2)}
    trial = Trial(SizedCase("x", subject.case, subject.path, settings), "ef", 2, 1)
    command = trial_command(trial, subject.path, TERMS, 2)
    passed = dict(parse_override(flag[6:]) for flag in command if flag.startswith("--set="))
    assert passed == settings | {"f": "2024-01-02"}
    assert "--threads=2" in command


def test_the_general_path_is_a_row_only_where_it_differs():
    subjects = read_subjects([INSTANCES / "vpp"], {}, {"wear.model": ["depth", "cycle"]}, Faults())
    general = [trial for trial in plan_trials(subjects, METHODS, [2], 1) if trial.method == "ph-general"]
    assert [trial.subject for trial in general] == [each for each in subjects if each.has_oracles]
    assert general[0].subject.label == "vpp wear.model=depth"
