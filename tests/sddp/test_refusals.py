"""Problems that nested cuts do not suit, and modules that are wrong. Each piece of advice is followed."""

import json
import re

import pytest
from support import INSTANCES, SHARED, needs_shared

from vppdecomp import InputError, evaluate, load_case, solve

MODULE = """
import pyomo.environ as pyo
STAGES = 3
def stage_creator(block, stage, previous):
    block.need = pyo.Param(mutable=True, initialize=1.0)
    block.stock = pyo.Var(bounds=(0, 10))
    block.bought = pyo.Var(bounds=(0, None))
    block.balance = pyo.Constraint(expr=block.stock == (previous.stock if previous else 0) + block.bought - block.need)
    block.cost = pyo.Objective(expr=stage * block.bought)
def outcome_creator(stage):
    return [{"need": 1}, {"need": 3}] if stage > 1 else None
"""
CORE = """NAME LOOK
ROWS
 N COST
 G R1
 G R2
 G R3
COLUMNS
 X1 COST 1 R1 1
 X2 COST 1 R2 1
 X2 R3 1
 X3 COST 3 R3 1
RHS
 RHS R1 1
ENDATA
"""
TIME = "TIME LOOK\nPERIODS\n X1 R1 T1\n X2 R2 T2\n X3 R3 T3\nENDATA\n"


def module(tmp_path, *changes):
    text = MODULE
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    (tmp_path / "model.py").write_text(text)
    return tmp_path / "model.py"


def smps(tmp_path, period):
    stoch = f"STOCH LOOK\nINDEP DISCRETE\n RHS R3 2 {period} 0.5\n RHS R3 6 {period} 0.5\nENDATA\n"
    for suffix, text in (("cor", CORE), ("tim", TIME), ("sto", stoch)):
        (tmp_path / f"look.{suffix}").write_text(text)
    return tmp_path / "look.cor"


def test_the_plain_module_buys_what_is_sure_to_be_needed_early(tmp_path):
    # Buying 7 at once covers everything. The seventh is needed one time in four, and would then cost 3.
    assert solve(module(tmp_path), gap=0).objective == pytest.approx(min(7, 5 + 0.25 * 2 * 3))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (("STAGES = 3", ""), "--set stages=12"),
        (("def outcome_creator", "def outcomes"), r"defines no outcome_creator\(stage\)"),
        (('"need": 1}, {"need"', '"ned": 1}, {"ned"'), "stage 2: .*no single mutable parameter 'ned'.*need"),
        (("mutable=True, ", ""), "Add a Param with mutable=True"),
        (('{"need": 3}', '{"need": "many"}'), "outcome 2: need is 'many'"),
        (('1}, {"need": 3}', '1, "probability": 0.5}, {"need": 3, "probability": 0.4}'), "sum to 0.9"),
        (('"need": 1}, {"need": 3}', '"need": 1, "after": "wet"}'), "the stage before names no node"),
        (
            ("- block.need", "- (previous or block).need"),
            "balance belongs to stage 3, but holds what is observed in stage 2",
        ),
        (("- block.need", "- block.need**2"), "not affine.*a parameter of its own"),
        (("stage * block.bought", "block.bought**2"), "stage 1: .*cost is not linear"),
        (('{"need": 3}', '{"ned": 3}'), "outcome 1 has need, but no ned"),
        (("block.cost = pyo.Objective", "block.cost = pyo.Expression"), "no stage has an objective"),
        (
            ("stage * block.bought", "stage * block.sold"),
            r"model.py: line 9: AttributeError.*creating stage 1",
        ),
        (
            ("expr=stage * block.bought", "expr=block.bought, sense=(-1) ** stage"),
            "all minimise or all maximise",
        ),
    ],
)
def test_a_wrong_module_is_told_what_to_mend(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        load_case(module(tmp_path, *changes))


def test_no_policy_and_no_bound_are_told_apart(tmp_path):
    impossible = solve(module(tmp_path, "bounds=(0, None)", "bounds=(0, 2)"))
    assert impossible.status == "infeasible" and "no policy is feasible" in impossible.summary["message"]
    endless = solve(module(tmp_path, "(0, 10)", "(0, None)", "stage * block", "-block"))
    assert (endless.status, endless.bound) == ("stalled", None) and "unbounded" in endless.summary["message"]


def test_an_infeasible_first_stage_is_not_blamed_on_later_ones(tmp_path):
    result = solve(module(tmp_path, "(0, None)", "(0, 5)", "initialize=1.0", "initialize=9.0"))
    assert result.status == "infeasible" and "first stage's own limits" in result.summary["message"]


def test_an_observation_that_changes_nothing_is_warned_of(tmp_path):
    assert not load_case(module(tmp_path)).warnings
    (warning,) = load_case(module(tmp_path, "- block.need", "- pyo.value(block.need)")).warnings
    assert "'need' varies in stage 2" in warning


def test_a_policy_refuses_what_is_no_observation_and_no_path(tmp_path):
    result = solve(module(tmp_path))
    with pytest.raises(InputError, match="'need' should be a finite number"):
        result.policy.decide(result.policy.decide(result.policy.start).state, {"need": float("inf")})
    with pytest.raises(InputError, match="has 3 rows, but a path observes it 2 times"):
        evaluate(result, series={"need": [[1, 2], [2, 2], [3, 1]]})


def test_data_that_is_known_ahead_needs_a_listed_tree(tmp_path):
    assert solve(smps(tmp_path, "T3"), method="sddp", gap=0).objective == pytest.approx(1 + 6)
    with pytest.raises(
        InputError, match=r"R3 belongs to stage 3, but holds what is observed in stage 2. Use --method ph"
    ):
        solve(smps(tmp_path, "T2"), method="sddp")
    assert solve(tmp_path / "look.cor", method="ph").objective == pytest.approx(1 + 4)
    sample = load_case(tmp_path / "look.cor", {"sample": [5, 1]})
    assert solve(sample, method="sddp", gap=0).objective == pytest.approx(
        solve(sample, method="ef").objective
    )


@pytest.mark.parametrize(
    ("case", "overrides", "method", "message"),
    [
        ("vpp", {}, "sddp", "Leave out --method"),
        ("reservoir", {}, "sddp", "vppdecomp new hydro"),
        ("balancing", {"tree.leaves": 1, "demand.backward": True}, "sddp", "Use --method ef"),
        ("hydro", {"nested_risk.weight": 0.5, "stages": 2}, "ef", "Use --method sddp"),
        ("hydro", {}, "ph", "use --method sddp, which needs no list, or fewer stages"),
    ],
)
def test_a_method_that_does_not_suit_says_why(case, overrides, method, message):
    with pytest.raises(InputError, match=message):
        solve(load_case(INSTANCES / case, overrides), method=method)


@pytest.mark.slow
@needs_shared
def test_the_sample_that_is_advised_for_a_deep_tree_is_taken():
    path = SHARED / "data/smps/hydro-12.cor"
    with pytest.raises(InputError, match="use --method sddp") as refusal:
        solve(path, method="ph")
    sample = json.loads(re.search(r"sample=(\S+)", str(refusal.value))[1])
    found = solve(load_case(path, {"sample": sample}), method="sddp", gap=0.2, keep="brief")
    assert found.summary["proof_holds_for"] == "a sample of 256 scenarios"
