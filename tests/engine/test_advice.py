"""Advice on memory and on stalled runs, tested by following it."""

import math
import re

import pytest
from plants import small_case
from support import INSTANCES

import vppdecomp
from vppdecomp.engine.hedging import stages
from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.size import Size, _control_group_limits
from vppdecomp.engine.search import advice, memory
from vppdecomp.engine.search.memory import Placement, require_memory
from vppdecomp.errors import InputError


def limit(monkeypatch, machine=math.inf, process=math.inf):
    monkeypatch.setattr(memory, "machine_bytes", lambda: machine)
    monkeypatch.setattr(memory, "process_bytes", lambda: process)


def farmers(count):
    return vppdecomp.load_case(INSTANCES / "farmer", {"sample": count})


def number_before(words, message):
    return int(re.search(rf"([\d,]+) {words}", message.rpartition("Sample or reduce")[2])[1].replace(",", ""))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "ph", "benders", "ef", "ef-split"])
@pytest.mark.parametrize("kind", ["machine", "process"])
def test_a_case_too_large_is_refused_with_sizes_that_fit(method, kind, monkeypatch, tmp_path):
    limit(monkeypatch, **{kind: 4e5})
    monkeypatch.setattr(memory, "PROCESS_BYTES", 0)
    monkeypatch.setattr("vppdecomp.engine.problem.size.PROCESS_BYTES", 0)
    case = farmers(2000)
    with pytest.raises(InputError, match="GB is available") as refusal:
        vppdecomp.solve(case, method=method, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
    message = str(refusal.value)
    method = "ph" if "--method ph" in message else re.search(r"method (\w+)", message)[1]
    ranks = number_before("ranks" if kind == "process" else "such machines", message)
    assert require_memory(method, Options(), Size.of(case.model.problem()), Placement(ranks, 1)) == ""
    smaller = farmers(number_before("scenarios", message))
    assert vppdecomp.solve(smaller, method=method, max_iterations=1).objective is not None


def test_an_estimate_just_beyond_the_memory_only_warns(monkeypatch, caplog):
    case = farmers(20)
    limit(monkeypatch, machine=0.7 * (Size.of(case.model.problem()).benders_bytes(1) - memory.PROCESS_BYTES))
    assert vppdecomp.solve(case, method="benders").status == "gap_reached"
    assert "Memory may run out" in caplog.text


@pytest.mark.parametrize("method", ["ph", "benders", "ef", "ef-split"])
def test_running_out_of_memory_is_not_cured_by_the_method_in_use(method, monkeypatch):
    monkeypatch.setattr("vppdecomp.runs.plan_solving.run_method", lambda *_: bytearray(2**62))
    with pytest.raises(MemoryError, match="fewer scenarios") as failure:
        vppdecomp.solve(INSTANCES / "farmer", method=method)
    assert f"--method {method}" not in str(failure.value)


@pytest.mark.parametrize(
    ("groups", "folder", "name"),
    [
        ("0::/job/step\n", "", "memory.max"),
        ("4:memory:/job/step\n1:cpu:/\n", "memory", "memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_an_enclosing_control_group_counts(groups, folder, name, tmp_path):
    own = tmp_path / "sys/fs/cgroup" / folder / "job/step"
    own.mkdir(parents=True)
    (own / name).write_text("max\n")
    (own.parent / name).write_text("5000000\n")
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(groups)
    assert _control_group_limits(tmp_path) == [5e6]


@pytest.mark.slow
@pytest.mark.parametrize("is_large", [False, True])
def test_a_stalled_curve_goes_on_as_advised(is_large, tmp_path, monkeypatch):
    """A bid curve is not branched on, so more time would not help."""
    monkeypatch.setattr(stages, "_LARGEST_NONZEROS", 0)
    if is_large:
        monkeypatch.setattr(advice, "_MOST_NONZEROS", 0)
    case = small_case(5, 4, (2, 2, 0), market={"bidding": "curve"})
    settings = {"method": "ph", "gap": 1e-6, "out": tmp_path, "resume": True}
    stalled = vppdecomp.solve(case, **settings)
    assert stalled.status == "stalled"
    flags = dict(re.findall(r"--(method|bundle) (\w+)", stalled.summary["message"]))
    assert flags == ({"method": "ph", "bundle": "5"} if is_large else {"method": "ef"})
    followed = vppdecomp.solve(case, **settings | {k: int(v) if v.isdigit() else v for k, v in flags.items()})
    assert followed.gap < stalled.gap / 10


def test_a_time_limit_is_advised_where_patience_ran_out(monkeypatch, tmp_path):
    case = small_case(5, 4, (2, 2, 0), market={"bidding": "fixed"})
    settings = {"method": "ph", "gap": 1e-6, "out": tmp_path, "resume": True}
    monkeypatch.setattr(advice, "_MOST_NONZEROS", 0)
    monkeypatch.setattr(stages, "_PATIENCE_SECONDS", 0.0)
    monkeypatch.setattr("vppdecomp.engine.ranks.clock.Clock.elapsed", 0.0)
    stalled = vppdecomp.solve(case, **settings)
    assert stalled.status == "stalled" and "--resume with a --time-limit" in stalled.summary["message"]
    monkeypatch.undo()
    followed = vppdecomp.solve(case, time_limit=30, **settings | {"gap": 0.97 * stalled.gap})
    assert followed.status == "gap_reached"
