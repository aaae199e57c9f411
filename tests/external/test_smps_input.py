"""Files as people save them, faults as people make them, and a seeded fuzz."""

import random

import pytest
from support import INSTANCES, SHARED, needs_shared

from vppdecomp import InputError, load_case, make_case, solve
from vppdecomp.engine.problem.stack import stack

FORMS = {
    "utf-16": lambda text: text.encode("utf-16"),
    "bom-crlf": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "legacy-comment": lambda text: f"* “récolte”\n{text}\x1a".encode("cp1252"),
    "tabs": lambda text: text.replace("  ", "\t").encode(),
    "no-indent": lambda text: "\n".join(map(str.strip, text.split("\n"))).encode(),
    "all-indented": lambda text: "\n".join(f"  {line} " for line in text.split("\n")).encode(),
    "lower-case": lambda text: text.lower().encode(),
    "fortran-exponent": lambda text: text.replace("6000", "6.D+3").encode(),
    "spaced-names": lambda text: (
        text.replace("SOWCORN", "SOW COR").replace(" CORN ", " C RN ").replace(" CORN\n", " C RN\n").encode()
    ),
    "dollar-comment": lambda text: text.replace("6000", "6000 $ the quota").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_give_the_same_optimum(farmer, form):
    core = farmer()
    for file in core.parent.iterdir():
        file.write_bytes(FORMS[form](file.read_text()))
    assert solve(core, method="ef").objective == pytest.approx(-108390)


def test_any_file_leads_to_the_others(farmer, tmp_path):
    core = farmer()
    (tmp_path / "list.smps").write_text("farmer.sto\nfarmer.cor\nfarmer.tim\n")
    expected = load_case(core).input_hashes
    for name in ("farmer", "farmer.tim", "farmer.sto", "list.smps"):
        assert load_case(tmp_path / name).input_hashes == expected
    core.rename(tmp_path / "farmer.mps")
    assert load_case(tmp_path / "farmer.mps").input_hashes == expected
    (tmp_path / "farmer.sto").rename(tmp_path / "three.sto")
    assert load_case(tmp_path / "farmer.mps", {"stoch_file": "three.sto"}).input_hashes == expected
    with pytest.raises(InputError, match=r"has no stoch file; put farmer\.sto beside it"):
        load_case(tmp_path / "farmer.mps")


@pytest.mark.parametrize("name", ["absent.cor", "absent.mps", "", ".", "a\0b.cor", "x" * 5000])
def test_impossible_file_names(tmp_path, name):
    with pytest.raises(InputError):
        make_case({"model": "smps", "file": name}, tmp_path)


def stoch(body):
    return f"STOCH\n{body}\nENDATA\n"


@pytest.mark.parametrize(
    ("suffix", "edit", "message"),
    [
        ("cor", ("ENDATA", "QUADOBJ\n SOWCORN SOWCORN 1\nENDATA"), r"line 27: section QUADOBJ \(quadratic"),
        ("cor", ("ENDATA", "ENDATA\nQUADOBJ"), "'QUADOBJ' follows ENDATA"),
        ("cor", ("BOUNDS", "BONDS"), "'BONDS' is no known section"),
        ("cor", ("ENDATA", ""), "may be cut short"),
        ("cor", (" UP ", " SC "), "bounds of kind 'SC' are not supported"),
        ("cor", ("2.5", "2,5"), "line 11: '2,5' is not a number"),
        ("cor", ("2.5", "nan"), "'nan' is not a number"),
        ("cor", ("2.5", "1e18"), "too large"),
        ("cor", ("SOWCORN   CORN ", "SOWCORN   LAND "), "given twice in row 'LAND'"),
        ("cor", ("RHS       CORN", "RHS2      CORN"), "a second set, 'RHS2'"),
        ("cor", ("ENDATA", " LO BOUND SELQUOTA 7000\nENDATA"), "must lie from 7000 to 6000"),
        ("cor", (" N  COST", " L  COST"), "has no objective"),
        ("tim", ("BUYWHEAT", "BUYWHAET"), "did you mean 'BUYWHEAT'"),
        ("tim", ("BUYWHEAT", "SOWWHEAT"), "starts no later"),
        ("tim", ("SOWWHEAT", "SOWCORN"), "gives no period to 'SOWWHEAT'"),
        ("sto", ("0.3333333333", "0.33"), r"sum to 0\.99, not 1"),
        ("sto", ("0.3333333333", "-0.33"), "the probability is -0.33"),
        ("sto", ("MEAN      ROOT", "MEAN      POOR"), "'POOR' is not ROOT or an earlier scenario"),
        ("sto", ("SC MEAN", "SC GOOD"), "declared twice"),
        ("sto", ("SOWCORN ", "SOWCRON "), "did you mean 'SOWCORN'"),
        ("sto", ("ENDATA", "INDEP DISCRETE\n RHS CORN 1 1\nENDATA"), "cannot be combined"),
        ("sto", stoch("INDEP NORMAL\n RHS CORN 240 HARVEST 9"), "INDEP 'NORMAL' is not supported"),
        ("sto", stoch("BLOCKS LINTR"), "BLOCKS 'LINTR' is not supported"),
        ("sto", stoch("CHANCE\n G CC1 CORN 0.9"), r"section CHANCE \(chance constraints\)"),
        ("sto", stoch("NODES"), "section NODES"),
        (
            "sto",
            stoch("BLOCKS\n BL A HARVEST 1\n RHS CORN 1\n BL B HARVEST 1\n RHS CORN 2"),
            "already random",
        ),
        ("sto", stoch(""), "has no random data"),
    ],
)
def test_a_fault_names_its_file_and_cause(farmer, suffix, edit, message):
    with pytest.raises(InputError, match=rf"farmer\.{suffix}: .*{message}"):
        load_case(farmer(**{suffix: edit}))


def test_faults_come_together_but_not_without_end(farmer):
    with pytest.raises(InputError) as caught:
        load_case(farmer(cor=("2.5", "x", "6000", "y")))
    assert len(caught.value.faults) == 2
    with pytest.raises(InputError, match="reading stopped here") as caught:
        load_case(farmer(cor=("BOUNDS", "BOUNDS" + "\n UP B NONE 1" * 1000)))
    assert len(caught.value.faults) < 30


def test_probabilities_are_scaled_on_request(farmer):
    case = load_case(farmer(sto=("0.3333333333", "7")), {"normalise": True})
    assert "sum to 21" in case.warnings[0]
    assert solve(case, method="ef").objective == pytest.approx(-108390)


def test_a_value_may_be_repeated_but_not_contradicted(farmer):
    case = load_case(farmer(cor=("BOUNDS", "    RHS CORN 240\nBOUNDS")))
    assert "'CORN' has the same value twice in RHS" in case.warnings[0]
    assert solve(case, method="ef").objective == pytest.approx(-108390)
    with pytest.raises(InputError, match="'CORN' is given twice in RHS"):
        load_case(farmer(cor=("BOUNDS", "    RHS CORN 241\nBOUNDS")))


@pytest.mark.parametrize("name", ["SOWCORN", "BUYWHEAT"])
def test_a_name_may_begin_with_a_star(farmer, name):
    core = farmer(cor=("COLUMNS", "COLUMNS\n   * the acres that are sown\n  *COST in dollars"))
    for file in core.parent.iterdir():
        file.write_text(file.read_text().replace(name, f"*{name[1:]}"))
    case = load_case(core)
    assert f"*{name[1:]}" in case.inputs["columns"]["name"].tolist()
    assert solve(case, method="ef").objective == pytest.approx(-108390)


def test_probabilities_may_count_as_written(tmp_path):
    """Each period buys what it needs, so the optimum is the sum over the nodes of probability times cost."""
    files = {
        "cor": "ROWS\n N COST\n G A\n G B\n G C\nCOLUMNS\n X COST 1 A 1\n Y COST 10 B 1\n Z COST 100 C 1\n"
        "RHS\n RHS A 1",
        "tim": "PERIODS\n X A ONE\n Y B TWO\n Z C THREE",
        "sto": "INDEP DISCRETE\n RHS B 1 TWO 0.4\n RHS B 2 TWO 0.5\n RHS C 1 THREE 1\n"
        " Z COST 100 THREE 0.3\n Z COST 300 THREE 0.5",
    }
    for suffix, text in files.items():
        (tmp_path / f"need.{suffix}").write_text(f"NAME NEED\n{text}\nENDATA\n")
    case = load_case(tmp_path / "need.cor", {"probabilities": "as-written"})
    assert solve(case, method="ef").objective == pytest.approx(1 + 10 * (0.4 + 2 * 0.5) + 0.9 * (30 + 150))
    with pytest.raises(InputError, match="contradict"):
        case.with_overrides({"normalise": True})


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(("name", "optimum"), [("fxm3_6", 18616.03616), ("4node", 423.0125)])
def test_published_optima_with_probabilities_as_written(name, optimum):
    case = load_case(SHARED / "data" / "smps" / f"{name}.cor", {"probabilities": "as-written"})
    assert solve(case, method="ef").objective == pytest.approx(optimum, rel=1e-8)


def test_data_that_comes_after_its_period_is_reported(farmer):
    case = load_case(farmer(sto=("ENDATA", "    RHS LAND 400\nENDATA")))
    assert "only after the period that uses it" in case.warnings[0]
    assert solve(case, method="ef").tables["first_stage"]["value"].sum() == pytest.approx(400)


WORDS = [
    *(
        "ROWS",
        "COLUMNS",
        "RHS",
        "RANGES",
        "BOUNDS",
        "ENDATA",
        "OBJSENSE",
        "OBJNAME",
        "MAX",
        "PERIODS",
        "NAME",
    ),
    *(
        "INDEP",
        "BLOCKS",
        "SCENARIOS",
        "ADD",
        "MULTIPLY",
        "SC",
        "BL",
        "ROOT",
        "'MARKER'",
        "'INTORG'",
        "$",
        "*",
    ),
    *("N", "E", "UP", "LO", "FX", "MI", "BV", "COST", "LAND", "CORN", "SOWCORN", "SOWING", "HARVEST", "GOOD"),
    *(
        "0",
        "1",
        "-1",
        "0.5",
        "1e30",
        "-inf",
        "1e999",
        "1e-320",
        "nan",
        "9" * 400,
        "\0",
        "é",
        "٣",
        "\u2028",
        "",
    ),
]
MIXED = stoch(
    "INDEP DISCRETE\n RHS CORN 200 HARVEST 0.5\n RHS CORN 260 0.5\n UP B SELQUOTA 5000 1\n"
    "BLOCKS DISCRETE ADD\n BL A HARVEST 0.5\n SOWCORN CORN 1 COST 2\n BL A HARVEST 0.5\n LO B BUYCORN 1"
)


def mutate(text, draw):
    lines = [
        line.split(" ") if draw.random() < 0.1 else ["", *line.split()][line[:1] != " " :]
        for line in text.split("\n")
    ]
    for _ in range(draw.choice([1, 1, 2, 4])):
        at, other = draw.randrange(len(lines)), draw.choice(lines)
        word = draw.randrange(len(lines[at]) + 1)
        match draw.randrange(6):
            case 0:
                lines[at] = []
            case 1:
                lines.insert(at, other.copy())
            case 2:
                lines.insert(at, draw.choices(WORDS, k=draw.randint(1, 5)))
            case 3:
                lines[at].insert(word, draw.choice(WORDS))
            case _:
                lines[at][word : word + 1] = [draw.choice(WORDS)]
    data = bytearray("\n".join(map(" ".join, lines)).encode())
    if data and draw.random() < 0.1:
        data[draw.randrange(len(data))] = draw.randrange(256)
    return data


def fuzz(folder, texts, seeds):
    """Yields each damaged case that loads. Any error but a clean one fails the test."""
    for seed in seeds:
        draw = random.Random(seed)
        damaged = draw.choice(list(texts))
        for suffix, choices in texts.items():
            text = draw.choice(choices)
            (folder / f"a.{suffix}").write_bytes(mutate(text, draw) if suffix == damaged else text.encode())
        try:
            yield load_case(folder / "a.cor", {"normalise": seed % 2 == 0})
        except InputError as error:
            assert all(fault.startswith("a.") and len(fault) < 400 for fault in error.faults)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_fuzzing_yields_only_clean_errors(tmp_path):
    texts = {end: [(INSTANCES / "farmer" / f"farmer.{end}").read_text()] for end in ("cor", "tim", "sto")}
    texts["sto"].append(MIXED)
    loaded = 0
    for case in fuzz(tmp_path, texts, range(500)):
        problem = case.model.problem()
        program = stack(problem, problem.tree.probabilities.nonzero()[0]).program
        assert abs(program.matrix).sum() + abs(program.cost).sum() < float("inf")
        loaded += 1
    assert 25 < loaded < 250
