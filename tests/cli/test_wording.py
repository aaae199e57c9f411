"""What a newcomer reads first: the list of commands, intervals, and the answer to the wrong kind of input."""

import pytest
from support import INSTANCES
from typer.testing import CliRunner

from vppdecomp import InputError, Study, evaluate, load_case, load_result, sweep
from vppdecomp.cli.app import build_app
from vppdecomp.cli.study_display import print_study


def test_the_list_of_commands_has_whole_descriptions():
    listed = CliRunner().invoke(build_app(), ["--help"]).output.partition("Commands:")[2]
    assert "backtest" in listed and "..." not in listed


@pytest.mark.parametrize(
    ("interval", "shown"),
    [
        ({"low": 100.0, "high": 200.0}, "100.00 to 200.00"),
        ({"low": 1150.0, "high": 1150.000001}, "1,150.00"),
        ({"low": 100.0, "high": None}, "at least 100.00"),
        ({"low": None, "high": 200.0}, "at most 200.00"),
        ({"mean": 150.0, "low": 100.0, "high": 200.0}, "150.00 (100.00 to 200.00)"),
        ({"mean": 150.0, "low": None, "high": None}, "150.00 (no interval)"),
    ],
)
def test_an_interval_says_which_sides_it_has(interval, shown, capsys):
    print_study(Study({"warnings": [], "notes": [], "figures": {"gain": interval}}, {}, None))
    assert capsys.readouterr().out.splitlines()[1].split() == ["gain", *shown.split()]


def test_a_data_file_is_not_taken_for_a_case():
    with pytest.raises(InputError, match=r"price\.csv is a data file, not a case"):
        load_case(INSTANCES / "vpp" / "price.csv")


def test_a_case_or_a_study_is_not_taken_for_a_run(tmp_path):
    case = load_case(INSTANCES / "farmer")
    with pytest.raises(InputError, match="needs a run, not a case"):
        evaluate(case)
    sweep(case, {"seed": [0]}, out=tmp_path / "study")
    with pytest.raises(InputError, match="holds a study, not a run"):
        load_result(tmp_path / "study")


@pytest.mark.parametrize(
    ("history", "fix"),
    [
        ({"start": "04.05.2030"}, "a date written as 2025-06-30"),
        ({"start": "2031-01-01"}, "choose other days in scenarios.history"),
    ],
)
def test_a_wrong_day_of_history_comes_with_its_fix(history, fix):
    with pytest.raises(InputError, match=fix):
        load_case(INSTANCES / "vpp-history", {"scenarios.history": history})
