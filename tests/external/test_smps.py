"""SMPS problems against published optima, HiGHS's own reader, and a recursion written from the definition."""

import itertools
import shutil

import numpy as np
import pytest
from support import INSTANCES, SHARED, needs_shared

from vppdecomp import InputError, load_case, load_result, solve
from vppdecomp.engine.ranks.world import World

SMPS = SHARED / "data" / "smps"


def optimum(path, **overrides):
    return solve(load_case(path, overrides), method="ef", gap=0).objective


def test_farmer_has_the_textbook_plan_and_outlives_its_files(tmp_path):
    shutil.copytree(INSTANCES / "farmer", tmp_path / "case")
    solve(tmp_path / "case", method="ef", out=tmp_path / "run")
    shutil.rmtree(tmp_path / "case")
    result = load_result(tmp_path / "run")
    assert result.objective == pytest.approx(-108390)
    assert result.tables["first_stage"]["value"].tolist() == pytest.approx([170, 80, 250])
    profits = result.tables["scenarios"].set_index("name")["objective"].to_dict()
    assert profits == pytest.approx({"GOOD": -167000, "MEAN": -109350, "POOR": -48820})
    assert optimum(tmp_path / "run") == pytest.approx(-108390)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("name", "value"), [("farmer", -108389.9994), ("lands2", 227.60375), ("pgp2", 447.324345)]
)
def test_reference_optima(name, value):
    assert optimum(SMPS / name) == pytest.approx(value, rel=2e-8)


@needs_shared
@pytest.mark.parametrize(
    ("name", "scenarios", "shared"),
    [("sslp_5_25_50", 50, 5), ("sslp_15_45_10", 10, 15), ("sslp_10_50_50", 50, 10), ("dcap233_200", 200, 12)],
)
def test_siplib_sizes(name, scenarios, shared):
    problem = load_case(SMPS / name).model.problem()
    assert (problem.tree.leaves, problem.widths) == (scenarios, (shared,))
    assert (problem.program(0).matrix is problem.program(1).matrix) == name.startswith("sslp")


@needs_shared
def test_awkward_distributions_are_named():
    with pytest.raises(InputError, match=r"about 6\.0e81 scenarios.*--set sample="):
        load_case(SMPS / "storm")
    assert optimum(SMPS / "storm", sample=10) == pytest.approx(1.549e7, rel=0.02)
    with pytest.raises(InputError, match=r"'RHS S2C5' sum to 0\.99, not 1"):
        load_case(SMPS / "lands3")
    assert "0.999999" in load_case(SMPS / "sizes3").warnings[0]


EVERY_FEATURE = """\
NAME
OBJSENSE
    MAX
ROWS
 N  gain
 L  a
 G  b
 E  c
 E  d
 N  spare
COLUMNS
    m  'MARKER'  'INTORG'
    flag  gain  3.5  a  1
    whole  gain  1  a  2
    m  'MARKER'  'INTEND'
    free  gain  -1  b  1
    free  spare  4
    minus  gain  -1.5E0  c  1
    fixed  gain  2  d  1
    boxed  gain  1  d  1
    yes  gain  1  b  -1
    count  gain  -1
RHS
    rhs  gain  -7  a  10.5
    rhs  b  -3  c  -2
    rhs  d  4
RANGES
    rng  a  4  b  2
    rng  c  -3  d  2.5
BOUNDS
 PL bnd  whole
 FR bnd  free
 MI bnd  minus
 UP bnd  minus  -1
 FX bnd  fixed  1.5
 LO bnd  boxed  -1
 UP bnd  boxed  1e30
 BV bnd  yes
 LI bnd  count  -4
 UI bnd  count  9
ENDATA
"""


@pytest.mark.parametrize("sense", ["MAX", "MIN"])
def test_mps_means_what_it_means_to_highs(tmp_path, highs_optimum, sense):
    (path := tmp_path / "all.mps").write_text(EVERY_FEATURE.replace("MAX", sense))
    assert optimum(path) == pytest.approx(highs_optimum(path))
    assert "read as binary" in load_case(path).warnings[0]


# Stock is bought in whole lots over three periods, at a price and for a demand that each period reveals.
STOCK_CORE = """\
NAME stock
ROWS
 N cost
 E flow1
 E flow2
 E flow3
COLUMNS
 buy1 cost 2 flow1 1
 keep1 cost 0.25 flow1 -1
 keep1 flow2 1
 buy2 cost 3 flow2 1
 keep2 cost 0.25 flow2 -1
 keep2 flow3 1
 buy3 cost 4 flow3 1
 keep3 cost 0.25 flow3 -1
RHS
 rhs flow1 1 flow2 2
 rhs flow3 2
BOUNDS
 UI b buy1 6
 UI b buy2 6
 UI b buy3 6
ENDATA
"""
IMPLICIT = "TIME stock\nPERIODS\n buy1 flow1 T1\n buy2 flow2 T2\n buy3 flow3 T3\nENDATA\n"
EXPLICIT = "TIME stock\nPERIODS EXPLICIT\n T1\n T2\n T3\nROWS\n{}COLUMNS\n{}ENDATA\n".format(
    "".join(f" flow{t} T{t}\n" for t in (3, 1, 2)),
    "".join(f" {name}{t} T{t}\n" for name in ("keep", "buy") for t in (1, 2, 3)),
)


def least_cost(stock, price, demand, children, lot=1, most=6):
    """`children` holds `(probability, price, demand, children, ...)` for the next period."""
    return min(
        (
            price * buy + 0.25 * left + sum(chance * least_cost(left, *node) for chance, *node in children)
            for buy in range(most + 1)
            if (left := stock + lot * buy - demand) >= 0
        ),
        default=np.inf,
    )


LAST = [
    (p * q, price, demand, [])
    for (p, price), (q, demand) in itertools.product([(0.5, 1), (0.5, 7)], [(0.2, 1), (0.8, 4)])
]
INDEPENDENT = """INDEP DISCRETE
 buy3 cost 1 T3 0.5
 buy3 cost 7 T3 0.5
 rhs flow2 1 0.3
 rhs flow2 5 0.7
 rhs flow2 9 0
INDEP DISCRETE ADD
 RHS flow3 -1 T3 0.2
 RHS flow3 2 T3 0.8
"""
BLOCKS = """BLOCKS DISCRETE
 BL second T2 0.4
  buy2 cost 1.5 flow2 2
  rhs flow2 3
 BL second T2 0.6
  rhs flow2 5
  UP b buy2 1
INDEP DISCRETE MULTIPLY
 buy3 cost 0.25 0.5
 buy3 cost 1.75 0.5
BLOCKS DISCRETE
 BL third T3 0.2
  rhs flow3 1
 BL third T3 0.8
  rhs flow3 4
"""
# Unbalanced, and out of depth-first order. C takes its price from A, and E's second period is the core's.
TREE = """SCENARIOS DISCRETE
 SC A ROOT 0.1 T1
  rhs flow2 1 flow3 1
  buy3 cost 9
 SC B A 0.3 T2
  rhs flow2 4
  buy3 cost 1
 SC C A 0.2 T3
  rhs flow3 5
 SC D C 0.15 T3
  buy3 cost 2
 SC E 'ROOT' 0.25 T3
  rhs flow3 3
"""
TREES = {
    INDEPENDENT: [(0.3, 3, 1, LAST), (0.7, 3, 5, LAST)],
    BLOCKS: [(0.4, 1.5, 3, LAST, 2), (0.6, 1.5, 5, LAST, 2, 1)],
    TREE: [
        (0.45, 3, 1, [(0.1 / 0.45, 9, 1, []), (0.2 / 0.45, 9, 5, []), (0.15 / 0.45, 2, 5, [])]),
        (0.3, 3, 4, [(1, 1, 1, [])]),
        (0.25, 3, 2, [(1, 4, 3, [])]),
    ],
}
each_form = pytest.mark.parametrize("stoch", TREES, ids=["indep", "blocks", "scenarios"])


@pytest.fixture
def stock(farmer):
    return lambda stoch, time=IMPLICIT: farmer(cor=STOCK_CORE, tim=time, sto=f"STOCH stock\n{stoch}ENDATA\n")


@each_form
@pytest.mark.parametrize("time", [IMPLICIT, EXPLICIT], ids=["implicit", "explicit"])
def test_three_stages_match_brute_force(stock, stoch, time):
    case = load_case(stock(stoch, time))
    assert not case.warnings
    assert solve(case, method="ef", gap=0).objective == pytest.approx(least_cost(0, 2, 1, TREES[stoch]))


@pytest.mark.slow
@each_form
def test_samples_follow_the_distribution_node_by_node(stock, stoch):
    def mean_data(problem):
        data = [
            [*program.cost, *program.row_lower]
            for program in map(problem.program, range(problem.tree.leaves))
        ]
        return problem.tree.probabilities @ data

    path = stock(stoch)
    sample = load_case(path, {"sample": [1500, 2], "seed": 3}).model.problem()
    assert mean_data(sample) == pytest.approx(mean_data(load_case(path).model.problem()), rel=0.06)
    second_demands = np.array([sample.program(leaf).row_lower[1] for leaf in range(200)]).reshape(-1, 2)
    assert (second_demands[:, 0] == second_demands[:, 1]).all()
    with pytest.raises(InputError, match=r"3 periods.*sample=\[31,31\]"):
        load_case(path, {"sample": 100})


@pytest.mark.slow
def test_a_seed_fixes_the_sample_on_any_number_of_ranks():
    spread = solve(load_case(INSTANCES / "farmer", {"sample": 40, "seed": 1}), method="ef", gap=0, ranks=2)
    values = [optimum(INSTANCES / "farmer", sample=40, seed=seed) for seed in (1, 2)]
    assert spread.objective == pytest.approx(values[0], rel=1e-12)
    assert values[0] != values[1]


def test_a_vast_distribution_is_sampled_without_listing_it(farmer):
    outcomes = "".join(
        f" RHS {row} {value} 0.01\n" for row in ("WHEAT", "CORN", "BEETS", "COST") for value in range(100)
    )
    path = farmer(sto=f"STOCH\nINDEP DISCRETE\n{outcomes}ENDATA")
    with pytest.raises(InputError, match="100,000,000 scenarios"):
        load_case(path)
    with pytest.raises(InputError, match="1,000,000,000 scenarios exceed"):
        load_case(path, {"sample": 1e9})
    assert load_case(path, {"sample": 7}).model.problem().tree.leaves == 7


def test_random_constants_ranges_and_absent_coefficients(farmer, tmp_path, highs_optimum):
    edits = ("BOUNDS", "RANGES\n    R  CORN  5\nBOUNDS")
    stoch = (
        "STOCH\nSCENARIOS\n SC A ROOT 1\n RHS COST 50\n R CORN 900\n BUYCORN WHEAT 3\n FX B BUYCORN 9\nENDATA"
    )
    found = optimum(farmer(cor=edits, sto=stoch))
    stated = ("BOUNDS", "    RHS COST 50\nRANGES\n    R CORN 900\nBOUNDS\n FX BOUND BUYCORN 9")
    core = farmer(cor=(*stated, "    SELWHEAT", "    BUYCORN WHEAT 3\n    SELWHEAT"))
    assert found == pytest.approx(highs_optimum(core.rename(tmp_path / "same.mps")))


@pytest.mark.parametrize(
    ("table", "row", "change", "fault"),
    [
        ("variables", 5, 40.0, "scenario GOOD: row WHEAT"),
        ("variables", 3, -1.0, "variable BUYWHEAT"),
        ("variables", 9, -1.0, "SOWWHEAT differs by 1"),
        ("first_stage", 0, 1.0, "in first_stage, SOWWHEAT"),
        ("variables", 0, np.nan, "nan"),
    ],
)
def test_the_audit_finds_tampering(table, row, change, fault):
    case = load_case(INSTANCES / "farmer")
    tables = {name: frame.copy() for name, frame in solve(case, method="ef").tables.items()}
    assert not case.model.audit(tables, World.alone()).faults
    tables[table].loc[row, "value"] += change
    assert any(fault in found for found in case.model.audit(tables, World.alone()).faults)


@pytest.mark.slow
@each_form
def test_hedging_brackets_three_stages(stock, stoch):
    result, best = solve(stock(stoch), method="ph", gap=0.01), least_cost(0, 2, 1, TREES[stoch])
    assert result.bound - 1e-6 <= best <= result.objective + 1e-6
    assert result.objective <= 1.05 * best


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "value"),
    [
        (INSTANCES / "farmer", -108390),
        pytest.param(SMPS / "lands2", 227.60375, marks=needs_shared),
        pytest.param(SMPS / "sslp_5_25_50", -121.6, marks=needs_shared),
    ],
    ids=["farmer", "lands2", "sslp_5_25_50"],
)
def test_hedging_brackets_reference_optima(path, value):
    result, slack = solve(path, method="ph", gap=0.01), 1e-7 * abs(value)
    assert result.bound - slack <= value <= result.objective + slack
    assert result.gap <= 0.01
