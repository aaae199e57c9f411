"""Modules in mpi-sppy's convention: its own examples, ours, and faulty ones."""

import importlib.util
import re
import shutil
from pathlib import Path

import highspy
import pyomo.environ as pyo
import pytest
from support import INSTANCES, run_cli

from vppdecomp import InputError, load_case, load_result, solve
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.sppy import import_quietly
from vppdecomp.errors import VppdecompError
from vppdecomp.models.external import building
from vppdecomp.models.external.creator import Creator

EXAMPLES = Path(importlib.util.find_spec("mpisppy").origin).parent / "tests" / "examples"
RESERVOIR = INSTANCES / "reservoir" / "model.py"
# Order at 1 before demand is known, and sell at 4. Scenario n has demand n + 1.
VENDOR = """\
import pyomo.environ as pyo
from mpisppy.utils import sputils

built = []

def scenario_creator(name, price=4):
    built.append(name)
    number = sputils.extract_num(name)
    model = pyo.ConcreteModel()
    model.order = pyo.Var(bounds=(0, 100))
    model.sold = pyo.Var(bounds=(0, number + 1))
    model.stock = pyo.Constraint(expr=model.sold <= model.order)
    model.cost = pyo.Objective(expr=model.order - price * model.sold)
    sputils.attach_root_node(model, model.order, [model.order])
    {}
    return model
"""


@pytest.fixture
def vendor(tmp_path):
    def write(line="pass"):
        (path := tmp_path / "vendor.py").write_text(VENDOR.format(line))
        return path

    return write


def vendor_optimum(probabilities, price=4):
    return min(
        order - price * sum(chance * min(order, number + 1) for number, chance in enumerate(probabilities))
        for order in range(101)
    )


def optimum(path, **overrides):
    return solve(load_case(path, overrides), method="ef", gap=0).objective


def mpi_sppy_optimum(path, arguments):
    """By mpi-sppy's own extensive form."""
    creator = Creator(path, path.read_bytes(), arguments, "scen0")
    form = import_quietly("mpisppy.utils.sputils").create_EF(
        creator.names, lambda name: creator.build(creator.names.index(name)), suppress_warnings=True
    )
    highspy.Highs.resetGlobalScheduler(True)  # an earlier test may have fixed another number of threads
    pyo.SolverFactory("highs").solve(form, options={"mip_rel_gap": 0, "threads": 1})
    return pyo.value(form.EF_Obj)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_farmer_that_mpi_sppy_ships(sign):
    found = optimum(EXAMPLES / "farmer.py", **{"num-scens": 3, "arguments.farmer_maximize": sign < 0})
    assert found == pytest.approx(-108390 * sign)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "arguments"),
    [
        (RESERVOIR, {"branching_factors": [3, 2, 3], "capacity_mwh": 500}),
        (EXAMPLES / "aircond.py", {"branching_factors": "3 3 2"}),
        (EXAMPLES / "apl1p.py", {"num_scens": 15}),
    ],
    ids=["reservoir", "aircond", "apl1p"],
)
def test_the_optimum_is_that_of_mpi_sppy(path, arguments):
    assert optimum(path, **arguments) == pytest.approx(mpi_sppy_optimum(path, arguments))


@pytest.mark.slow
def test_hedging_on_two_ranks_brackets_a_multistage_maximum_and_leaves_no_litter(tmp_path):
    source = RESERVOIR.read_text().replace(
        "import math\n", "import math\nimport mpisppy.spin_the_wheel, mpisppy.cylinders.hub\n"
    )
    (tmp_path / "model.py").write_text(source)
    run = run_cli(
        "solve", "model.py", "--method=ph", "--gap=0.01", "--ranks=2", "--out=run", "-q", cwd=tmp_path
    )
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")
    assert {path.name for path in tmp_path.iterdir()} == {"model.py", "run"}
    result, best = load_result(tmp_path / "run"), optimum(RESERVOIR)
    assert 0.98 * best <= result.objective <= best + 1e-3 <= result.bound + 2e-3
    assert result.tables["variables"]["scenario"].nunique() == 9


def test_a_bare_scenario_creator_is_enough(vendor):
    assert optimum(vendor(), num_scens=5, price=3) == pytest.approx(vendor_optimum([0.2] * 5, 3))
    assert optimum(vendor(), num_scens=1, first_name="Scenario07") == pytest.approx(8 - 4 * 8)


def test_unequal_and_zero_probabilities(vendor):
    path = vendor("model._mpisppy_probability = number / 190")
    assert optimum(path, num_scens=20) == pytest.approx(vendor_optimum([n / 190 for n in range(20)]))


def creations(case):
    return case.model._scenarios.creator._module.built


def test_each_scenario_is_created_once_and_none_before_it_is_needed(vendor, tmp_path):
    case = load_case(vendor(), {"num_scens": 30})
    assert creations(case) == []
    assert solve(case, method="ef", out=tmp_path / "run").summary["audit"] == "passed"
    assert creations(case) == [f"scen{number}" for number in range(30)]
    assert case.model.problem().program(7).matrix is case.model.problem().program(8).matrix


def test_models_that_do_not_fit_in_memory_are_created_again_for_the_audit(vendor, monkeypatch):
    monkeypatch.setattr(building, "_MOST_MODEL_BYTES", -1e12)
    case = load_case(vendor(), {"num_scens": 4})
    assert solve(case, method="ef").objective == pytest.approx(vendor_optimum([0.25] * 4))
    assert len(creations(case)) == 8


def test_a_case_is_told_from_others_by_a_dozen_scenarios(vendor):
    case, solved = (load_case(vendor(), {"num_scens": 60}) for _ in range(2))
    solve(solved, method="ef")
    assert case.input_hashes == solved.input_hashes
    assert len(creations(case)) == 12


@pytest.mark.slow
def test_a_tree_that_only_looks_regular_needs_no_option(vendor, tmp_path):
    path = vendor("model._mpisppy_probability = 0.01 + {1: 0.005, 2: -0.005}.get(number, 0)")
    expected = vendor_optimum([0.01, 0.015, 0.005] + [0.01] * 97)
    result = solve(load_case(path, {"num_scens": 100}), method="ef", out=tmp_path / "run")
    assert result.objective == pytest.approx(expected)
    assert optimum(tmp_path / "run") == pytest.approx(expected)


def test_the_time_limit_ends_a_scenario_that_takes_long(vendor):
    case, notes = load_case(vendor("import time; time.sleep(20 * (number == 2))"), {"num_scens": 5}), []
    clock = Clock()
    case.model._scenarios.place(0), case.model._scenarios.place(1)
    clock.limit = clock.elapsed + 0.3
    with pytest.raises(VppdecompError, match=r"time limit ran out with [0-2] of 5 scenarios built") as caught:
        case.model.prepare(World.alone(), clock, notes.append)
    assert (caught.value.exit_code, notes) == (3, ["Building 5 scenarios."])


def test_ctrl_c_ends_a_scenario_that_takes_long(vendor):
    line = "import signal, time; number == 1 and signal.raise_signal(signal.SIGINT); time.sleep(20 * number)"
    with pytest.raises(VppdecompError, match="interrupted with 1 of 5 scenarios built") as caught:
        optimum(vendor(line), num_scens=5)
    assert caught.value.exit_code == 4


@pytest.mark.parametrize(
    ("pairs", "expected", "remark"),
    [
        ("[(id(model.sold), 9), (id(model.order), 2 * model.sold.ub)]", [6], ""),
        ("model.absent", None, "line 19"),
    ],
)
def test_a_modules_rho_setter_is_read(vendor, pairs, expected, remark):
    path, notes = vendor(), []
    path.write_text(f"{path.read_text()}\ndef _rho_setter(model):\n    return {pairs}\n")
    model = load_case(path, {"num_scens": 3}).model
    model.prepare(World.alone(), Clock(), notes.append)
    rho = model.problem().rho
    assert (rho and rho(2).tolist()) == expected
    assert remark in notes[-1]


def test_scenarios_may_come_in_any_order(tmp_path):
    shuffled = "\ndef scenario_names_creator(count):\n    return [f'scen{n * 4 % 9}' for n in range(9)]\n"
    (path := tmp_path / "shuffled.py").write_text(RESERVOIR.read_text() + shuffled)
    assert optimum(path) == pytest.approx(optimum(RESERVOIR))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1 / (number - 2)", r"vendor\.py: line 15: ZeroDivisionError.*creating scenario scen2"),
        ("model.bad = pyo.Constraint(rule=lambda m: m.nothing >= 0)", "line 15: AttributeError"),
        ("import absent_package", "line 15: ModuleNotFoundError"),
        ("raise SystemExit(1)", "line 15: SystemExit"),
        ("if", "line 15: SyntaxError"),
        ("model = None", "returned NoneType"),
        ("del model._mpisppy_node_list", "has no _mpisppy_node_list"),
        ("model.cost.deactivate()", "0 active objectives"),
        ("model.cost.sense = -1 if number else 1", "scen1 maximises"),
        ("model.square = pyo.Constraint(expr=model.sold**2 <= 4)", "square is not linear"),
        (
            "model.pair = pyo.Var([1, 2]); model.one = pyo.SOSConstraint(var=model.pair, sos=1)",
            "SOSConstraint",
        ),
        ("model.hole = pyo.Var(domain=pyo.RangeSet(0, 6, 2))", "domain with gaps"),
        ("model.cost.expr += float('nan') * model.sold", "holds NaN"),
        ("model._mpisppy_probability = 0.3", r"sums to 0\.9 over 3"),
        ("import random; model.sold.setub(random.random())", "differs each time"),
        (
            "sputils.attach_root_node(model, 0, [model.order, model.sold][: number + 1])",
            r"\[2\] non-anticipative",
        ),
    ],
)
def test_a_faulty_module_gets_one_message(vendor, caplog, line, message):
    with pytest.raises(InputError, match=message) as caught:
        optimum(vendor(line), num_scens=3)
    assert len(caught.value.faults) == 1
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({}, "--set num_scens="),
        ({"num_scen": 3}, "Did you mean 'num_scens'"),
        ({"num_scens": "many"}, "num_scens: 'many' is not valid"),
        ({"num_scens": 2.5}, "whole number"),
        ({"num_scens": 0}, "1 or more"),
        ({"num_scens": 10**12}, "exceed the limit"),
        ({"num_scens": 5, "branching_factors": [2, 2]}, "make 4"),
    ],
)
def test_faulty_arguments(overrides, message):
    with pytest.raises(InputError, match=message):
        load_case(EXAMPLES / "farmer.py", overrides)


def test_a_run_reopens_with_its_module_and_keeps_its_tables_without(vendor, tmp_path):
    case = load_case(path := vendor(), {"num_scens": 4})
    objective = solve(case, method="ef", out=tmp_path / "run").objective
    assert optimum(tmp_path / "run") == pytest.approx(objective)
    assert (
        load_case(shutil.copy(path, tmp_path / "moved.py"), {"num_scens": 4}).input_hashes
        == case.input_hashes
    )
    vendor("price = 5")
    with pytest.raises(InputError, match=r"vendor\.py has changed"):
        optimum(tmp_path / "run")
    path.unlink()
    assert load_result(tmp_path / "run").tables["first_stage"]["variable"].tolist() == ["order"]


@pytest.mark.parametrize(
    ("name", "change", "fault"),
    [
        ("release[2]", 900, "constraint limits"),
        ("running[2]", -0.5, "integer"),
        ("level[1]", -1, "share stage 2"),
    ],
)
def test_the_audit_finds_tampering(name, change, fault):
    case = load_case(RESERVOIR)
    tables = dict(solve(case, method="ef").tables)
    variables = tables["variables"]
    variables.loc[(variables["scenario"] == 4) & (variables["variable"] == name), "value"] += change
    assert any(fault in found for found in case.model.audit(tables, World.alone()).faults)


@pytest.mark.slow
def test_each_scenario_is_created_once_on_two_ranks(vendor, tmp_path):
    path = vendor("print(name); model._mpisppy_probability = [0.1, 0.2, 0.3, 0.15, 0.25][number]")
    run = run_cli(
        "solve", path, "--set=num_scens=5", "--method=ef", "--ranks=2", "--out=run", "-q", cwd=tmp_path
    )
    assert (run.returncode, sorted(re.findall(r"scen(\d)", run.stdout))) == (0, list("01234"))
    assert load_result(tmp_path / "run").objective == pytest.approx(
        vendor_optimum([0.1, 0.2, 0.3, 0.15, 0.25])
    )


def test_a_solves_time_limit_covers_building(vendor):
    case = load_case(vendor("import time; time.sleep(20)"), {"num_scens": 1})
    with pytest.raises(VppdecompError, match="time limit ran out with 0 of 1"):
        solve(case, time_limit=0.3)
