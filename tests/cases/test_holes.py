"""A missing value is never zero."""

import pandas as pd
import pytest

from vppdecomp.errors import InputError

HOURLY = {"step_minutes": 60}
TIMES = pd.date_range("2025-06-09", periods=72, freq="h")


def history(holes):
    """Prices that count the hours. A hole of None has no row."""
    cells = [(time, holes.get(hour, hour)) for hour, time in enumerate(TIMES)]
    return "time,price\n" + "".join(f"{time},{cell}\n" for time, cell in cells if cell is not None)


@pytest.mark.parametrize("mark", ["-", "n/e", "N/A", "", "NaN", "#N/A", "#DIV/0!"])
def test_a_hole_is_refused_with_its_place(read, mark):
    place = f"line 32, column 'price' is {repr(mark) if mark else 'empty'} (2025-06-10 06:00)"
    with pytest.raises(InputError) as refusal:
        read(history({30: mark}), "days", needs=HOURLY)
    assert place in str(refusal.value)
    assert 'data.holes = "skip-days"' in str(refusal.value)


def test_all_holes_are_named_at_once_and_an_absent_row_is_one(read):
    with pytest.raises(InputError) as refusal:
        read(history({0: "-", 30: None, 31: None}))
    first, second = refusal.value.faults
    assert "line 2" in first
    assert "no row for 2025-06-10 06:00, next to line 32, the first of 2" in second
    with pytest.raises(InputError, match="nothing for hour 2"):
        read("hour,price\n0,1\n1,1\n3,1\n4,1\n")


def test_a_loggers_mark_for_a_hole_is_pointed_out(read):
    assert read(history({30: -9999})).iloc[30] == -9999
    assert "line 32, column 'price' is '-9999'" in read.notes


def test_averaging_does_not_hide_a_hole(read):
    with pytest.raises(InputError, match="line 32"):
        read(history({30: ""}), needs={"step_minutes": 240})


def test_holes_on_other_days_are_no_fault(read):
    days = read(history({30: "-"}), "days", needs=HOURLY | {"keep": lambda day: day.day != 10})
    assert list(days) == ["2025-06-09", "2025-06-11"]
    assert read(history({30: "-"}), day="2025-06-11").tolist() == list(range(48, 72))


def test_skipped_days_are_reported(read):
    days = read(history({30: "-"}), "days", holes="skip-days", needs=HOURLY)
    assert days.to_dict("list") == {"2025-06-09": list(range(24)), "2025-06-11": list(range(48, 72))}
    assert read.facts["holes"] == "1 day skipped"
    assert "2025-06-10" in read.notes


def test_a_series_can_lose_its_outer_days_only(read):
    assert read(history({70: "-"}), holes="skip-days").tolist() == list(range(48))
    with pytest.raises(InputError, match="no unbroken series"):
        read(history({30: "-"}), holes="skip-days")


def test_short_gaps_are_filled_and_reported(read):
    assert read(history({30: "-", 31: None, 50: ""}), holes="fill").tolist() == list(range(72))
    assert read.facts["holes"] == "3 missing values filled"
    assert "line 32" in read.notes


def test_long_gaps_and_open_ends_are_not_filled(read):
    long = history(dict.fromkeys([30, 31, 32], "-"))
    with pytest.raises(InputError, match=r"data\.max_gap_hours"):
        read(long, holes="fill")
    assert read(long, holes="fill", max_gap_hours=3).tolist() == list(range(72))
    with pytest.raises(InputError, match="line 73"):
        read(history({71: "-"}), holes="fill")


def test_a_scenario_with_a_hole_is_refused_skipped_or_filled(read):
    content, needs = "period,a,b\n0,1,4\n1,2,-\n2,3,6\n", HOURLY | {"periods": 3}
    with pytest.raises(InputError, match="line 3, column 'b' is '-'"):
        read(content, "scenario_table", needs=needs)
    assert list(read(content, "scenario_table", holes="skip-days", needs=needs)) == ["a"]
    assert read(content, "scenario_table", holes="fill", needs=needs)["b"].tolist() == [4, 5, 6]
