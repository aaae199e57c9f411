"""Scenarios in columns, in rows and one below another."""

import numpy as np
import pandas as pd
import pytest

from vppdecomp.errors import InputError
from vppdecomp.formats.sources import Source, Sources

NEEDS = {"step_minutes": 60, "periods": 24}
VALUES = np.random.default_rng(1).uniform(-20, 200, (24, 3)).round(2)
DAYS = ["2025-01-26", "2025-04-03", "2025-05-24"]
TABLE = pd.DataFrame(VALUES, columns=DAYS).rename_axis("period")
NAMED = TABLE.set_axis(["low", "mean", "max"], axis=1)
NUMBERED = TABLE.set_axis(["1", "2", "3"], axis=1)
CLOCKS = pd.Index([f"{hour:02}:00" for hour in range(24)], name="time")
STAMPS = pd.date_range("2025-06-10", periods=24, freq="h", name="time")

LAYOUTS = {
    "columns": lambda table: table.to_csv(),
    "semicolons": lambda table: table.to_csv(sep=";", decimal=","),
    "title": lambda table: "Scenarios\n\n" + table.to_csv(),
    "unnamed counter": lambda table: table.rename_axis(None).to_csv(),
    "foreign counter": lambda table: table.rename_axis("Zeitschritt").to_csv(),
    "counter last": lambda table: table.assign(hour=range(1, 25)).to_csv(index=False),
    "newest first": lambda table: table[::-1].to_csv(),
    "times of day": lambda table: table.set_axis(CLOCKS).to_csv(),
    "remarks": lambda table: table.assign(note="checked").to_csv(),
    "totals": lambda table: table.to_csv() + "Total,1,2,3\n",
    "rows": lambda table: table.T.rename_axis("scenario").to_csv(),
    "rows without a corner": lambda table: table.T.to_csv(),
    "transposed": lambda table: table.T.rename_axis("name").to_csv(sep="\t"),
    "rows of hours": lambda table: (
        table.set_axis([f"H{n}" for n in range(1, 25)]).T.rename_axis("day").to_csv()
    ),
    "rows of times": lambda table: table.set_axis(CLOCKS).T.to_csv(),
    "long": lambda table: table.melt(var_name="scenario", ignore_index=False).to_csv(),
    "parquet": lambda table: table.to_parquet(),
}


@pytest.mark.slow
@pytest.mark.parametrize("table", [TABLE, NAMED, NUMBERED], ids=["days", "names", "numbers"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_table(read, layout, table):
    found = read(LAYOUTS[layout](table), "scenario_table", needs=NEEDS)
    assert found.to_dict("list") == table.to_dict("list")
    assert list(found) == list(table)
    assert not read.sources.is_history(Source(file="table.csv"), "data")


@pytest.mark.parametrize("table", [TABLE, NAMED])
def test_the_counter_may_be_left_out(read, table):
    assert read(table.to_csv(index=False), "scenario_table", needs=NEEDS).to_dict("list") == table.to_dict(
        "list"
    )


def test_a_bare_matrix_is_read_either_way_round(read):
    for matrix, settings in ((VALUES, {}), (VALUES.T, {"scenarios_in": "rows"})):
        content = "\n".join(" ".join(f"{value:.18e}" for value in row) for row in matrix)
        assert (read(content, "scenario_table", needs=NEEDS, **settings).to_numpy() == VALUES).all()


def test_stamped_scenarios_are_told_from_history(read):
    members = TABLE.set_axis(STAMPS).set_axis(["s1", "s2", "s3"], axis=1)
    assert (read(members.to_csv(), "scenario_table", needs=NEEDS).to_numpy() == VALUES).all()
    zones = members.set_axis(["SE1", "SE2", "SE3"], axis=1).to_csv()
    with pytest.raises(InputError, match=r"data\.column"):
        read(zones, "scenario_table", needs=NEEDS)
    assert read(zones, "scenario_table", scenarios_in="columns", needs=NEEDS).shape == (24, 3)
    assert list(read(zones, "scenario_table", column="SE2", needs=NEEDS)) == ["2025-06-10"]
    assert read.sources.is_history(Source(file="table.csv", column="SE2"), "data")


def test_one_scenario_can_be_picked(read):
    for layout in ("columns", "rows"):
        found = read(LAYOUTS[layout](NAMED), "scenario_table", column="Mean", needs=NEEDS)
        assert found.to_dict("list") == NAMED[["mean"]].to_dict("list")


def test_a_column_of_text_is_reported(read):
    read(LAYOUTS["remarks"](TABLE), "scenario_table", needs=NEEDS)
    assert "left out column 'note'" in read.notes


def test_repeated_names_are_numbered(read):
    found = read(TABLE.set_axis(["a", "a", "a (2)"], axis=1).to_csv(), "scenario_table", needs=NEEDS)
    assert list(found) == ["a", "a (3)", "a (2)"]


def test_names_that_resemble_a_counter_stay_scenarios(read):
    names = ["s_5", "t", "index"]
    assert list(read(TABLE.set_axis(names, axis=1).to_csv(), "scenario_table", needs=NEEDS)) == names


def test_values_that_count_up_are_not_taken_for_a_counter(tmp_path):
    frame = pd.DataFrame({"a": np.arange(24), "b": VALUES[:, 0]})
    found = Sources(tmp_path, {"price": frame}).scenario_table(
        Source(file="price"), "price", "price", **NEEDS
    )
    assert found.to_dict("list") == frame.to_dict("list")


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        (TABLE[:-1].to_csv(), "has 23 periods of 1 h, but the case needs 24"),
        (pd.DataFrame(np.ones((23, 24))).rename_axis("period").to_csv(), "has 23 periods.*scenarios_in"),
        (TABLE.drop(7).to_csv(), "nothing for period 7"),
        (TABLE.T.assign(probability=1 / 3).to_csv(), "'probability' would be read as values"),
        (TABLE.to_csv() + "probability,0.2,0.3,0.5\n", "line 26.*'probability'"),
        (TABLE.assign(b=["x"] * 14 + [1] * 10).to_csv(), "line 2, column 'b': 'x' is not a number"),
    ],
    ids=range(6),
)
def test_a_damaged_table_is_refused(read, content, fault):
    with pytest.raises(InputError, match=fault):
        read(content, "scenario_table", needs=NEEDS)


def named_values(folder, content):
    (folder / "weights.csv").write_text(content)
    return Sources(folder).named_values(Source(file="weights.csv"), "weights")


@pytest.mark.parametrize("names", [("007", "010"), ("2025-03-01", "2025-03-02"), ("low", "mean")])
@pytest.mark.parametrize(
    "layout",
    [
        "scenario,probability\n{},0.25\n{},0.75\n",
        "Weight;Day\n0,25;{}\n0,75;{}\n",
        "{},0.25\n{},0.75\n",
        "name,share\n{},25%\n{},75%\nTotal,100%\n",
        ",scenario,probability\n0,{},0.25\n1,{},0.75\n",
    ],
)
def test_weights_keep_their_names_as_written(tmp_path, layout, names):
    assert named_values(tmp_path, layout.format(*names)) == {names[0]: 0.25, names[1]: 0.75}


def test_all_faults_of_a_weights_file_are_named(tmp_path):
    with pytest.raises(
        InputError, match=r"(?s)line 3.*is '-'.*line 4.*'a' is also on line 2.*line 5.*give a name"
    ):
        named_values(tmp_path, "scenario,probability\na,0.5\nb,-\na,0.25\n,0.25\n")
    with pytest.raises(InputError, match="a column of names and one of numbers"):
        named_values(tmp_path, "probability\n0.5\n0.5\n")
