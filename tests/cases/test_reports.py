"""Reports of exchanges and meters, which hold more than the one series that is asked for."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from cases.samples import (
    BERLIN,
    DAY,
    HISTORY,
    HOURS,
    NEW_YORK,
    SCENARIOS,
    UNEVEN,
    around,
    counted,
    table,
    times,
)

from vppdecomp.errors import InputError

POWER = {"quantity": "power"}


def joined(cells):
    return ",".join(map(str, cells))


def in_rows(rows, corner="name"):
    return table(joined([corner, *range(1, 25)]), list(rows), map(joined, rows.values()))


def test_a_rows_unit_says_what_it_holds(read):
    rows = {
        "Ár (HUF/MWh)": UNEVEN,
        "Forgalom (MWh)": times(90),
        "Ár (B) [ct/kWh]": UNEVEN,
        "Arány [%]": UNEVEN,
    }
    found = read(in_rows(rows), **SCENARIOS)
    assert found.to_dict("list") == {"Ár (HUF/MWh)": UNEVEN, "Ár (B) [ct/kWh]": times(10)}
    assert "left out 'Forgalom (MWh)' in MWh, 'Arány [%]' in %" in read.notes
    assert read(in_rows(rows), column="Ár (B)", **SCENARIOS).squeeze().tolist() == times(10)
    assert read(in_rows(rows), **POWER, **SCENARIOS).to_dict("list") == {"Forgalom (MWh)": times(90)}
    with pytest.raises(InputError, match=r"'Forgalom \(MWh\)' in MWh is no price"):
        read(in_rows(rows), column="Forgalom", **SCENARIOS)


@pytest.mark.parametrize(
    ("corner", "names", "factors"),
    [
        ("name", ["a_kw", "b (GW)"], [0.001, 1000]),
        ("name,unit", ["a,W", "b,MW"], [1e-6, 1]),
        ("Wind [kW]", ["a", "b [MW]"], [0.001, 1]),
        ("name", ["GW Nord", "Park (500 kW)", "Wind (FR)"], [1, 1, 1]),
    ],
)
def test_each_row_is_converted_by_its_own_unit(read, corner, names, factors):
    found = read(in_rows(dict.fromkeys(names, UNEVEN), corner), **POWER, **SCENARIOS)
    assert found.to_numpy() == pytest.approx(np.outer(UNEVEN, factors))


def test_the_label_that_a_filter_chooses_gives_the_unit(read):
    chosen = {"filter": {"name": "Tuuli (kW)"}, **POWER, **DAY}
    wide = in_rows({"Tuuli (kW)": times(1000), "Hinta (EUR/MWh)": UNEVEN})
    long = counted("hour,name,value", lambda h, v: f"{h},Tuuli (kW),{1000 * v}\n{h},Hinta (EUR/MWh),1")
    assert read(wide, **chosen).tolist() == read(long, **chosen).tolist() == UNEVEN
    assert read(long, filter=chosen["filter"]).tolist() == times(1000)


@pytest.mark.parametrize("names", [["day"], ["day", "night"], ["weekday", "weekend"], ["load"], ["id"]])
def test_a_scenario_may_be_named_like_a_date_and_a_lone_one_like_anything(read, names):
    content = counted(joined(["period", *names]), lambda h, v: joined([h, *[int(v)] * len(names)]))
    assert read(content, **SCENARIOS).to_dict("list") == {name: [int(v) for v in UNEVEN] for name in names}
    assert bool(read.notes) == (names == ["load"])
    if len(names) == 1:
        assert read(content).tolist() == [int(v) for v in UNEVEN]


def test_a_column_of_the_calendar_is_no_scenario(read):
    with pytest.raises(InputError, match="'year' would be read as a scenario"):
        read(counted("period,spot,year", lambda h, v: f"{h},{v},2026"), **SCENARIOS)


def meter(rows=49, newest_first=False):
    used = ["", *times(1000), *times(1000)][:rows]
    totals = 7000 + np.cumsum([0, *used[1:]])
    lines = [
        joined(row) for row in zip(pd.date_range(HOURS[0], periods=rows, freq="h"), totals, used, strict=True)
    ]
    return "\n".join(["Tid,Ställning (kWh),Använt (kWh)", *lines[:: -1 if newest_first else 1]])


@pytest.mark.parametrize("newest_first", [False, True])
def test_a_meters_opening_row_shows_that_stamps_are_ends(read, newest_first):
    for stamps in (None, "end"):
        found = read(meter(newest_first=newest_first), column="Använt", stamps=stamps, **POWER)
        assert (found.index[0], found.tolist()) == (HOURS[0], UNEVEN * 2)
        assert ("taken as the end" in read.notes) == (stamps is None)
    read(meter(newest_first=newest_first), column="Ställning", **POWER)
    assert "only rises" in read.notes


def test_a_meter_that_stops_within_a_day_is_asked_about(read):
    read(meter(rows=40), column="Använt", start="2026-05-19", **POWER)
    assert "a meter's may be its end" in read.notes
    assert read(meter(rows=40), column="Använt", stamps="end", **POWER).tolist() == (UNEVEN * 2)[:39]


@pytest.mark.parametrize("link", [" -> ", "->", " → ", "→", " => ", "..", " à ", " tot ", " a "])
def test_anything_may_link_the_ends_of_a_range(read, link):
    ends = HOURS + pd.Timedelta(hours=1)
    for start, end in (("%F,%R", "%R"), ("%F %R", "%R"), ("%F %R", "%F %R")):
        labels = HOURS.strftime(start) + link + ends.strftime(end)
        found = read(table("date," * start.count(",") + "span,price", labels, UNEVEN))
        assert (found.index[0], found.tolist()) == (HOURS[0], UNEVEN)


@pytest.mark.parametrize("day", ["2026-03-29", "2026-07-01", "2026-10-25"])
@pytest.mark.parametrize("edges", [range(0, 25, 4), (0, 8, 20, 24)], ids=["even", "uneven"])
def test_blocks_in_the_names_of_products_follow_the_local_clock(read, day, edges):
    hours = around(day, BERLIN)
    names = [f"{start:02}_{end:02}" for start, end in pairwise(edges)]
    labels = [
        f"{date},{way}_{name}" for way in ("Hoch", "Tief") for date in np.unique(hours.date) for name in names
    ]
    block = (
        len(labels) // 2
        + (hours.day != hours[0].day) * len(names)
        + (hours.day == hours[-1].day) * len(names)
    )
    block += np.searchsorted(edges, hours.hour, side="right") - 1
    settings = {"filter": {"kind": "Tief"}, "timezone": BERLIN, "needs": {"step_minutes": 60}}
    content = table("date,kind,fee [(EUR/MW)/h]", labels)
    found = read(content, column="fee", **settings)
    assert found.index.equals(hours)
    assert found.tolist() == block.tolist()
    paid = read(content, unit="EUR/MW/block", **settings).groupby(block).sum()
    assert paid.tolist() == pytest.approx(paid.index.tolist())


def test_ids_that_end_in_numbers_are_no_blocks(read):
    names = ["run_01_02", "run_02_03"]
    assert list(read(in_rows(dict.fromkeys(names, UNEVEN)), **SCENARIOS)) == names


def test_a_stray_empty_row_contradicts_nothing_but_an_empty_series_does(read):
    rows = [f"{time},1,{value}" for time, value in zip(HOURS, UNEVEN, strict=True)]
    empty = [f"{time},2,-" for time in HOURS]
    assert read("\n".join(["time,round,price", empty[5], *rows]), column="price").tolist() == UNEVEN
    with pytest.raises(InputError, match=r"data\.filter"):
        read("\n".join(["time,round,price", *empty, *rows]), column="price")


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("zone", "day", "night"),
    [
        (BERLIN, "2026-10-25", "1 2 2a 3"),
        (BERLIN, "2026-10-25", "1 2A 2B 3"),
        (BERLIN, "2026-10-25", "1 2 3 3A"),
        (BERLIN, "2026-10-25", "1 2 3A 3"),
        (BERLIN, "2026-03-29", "1 3"),
        (NEW_YORK, "2026-11-01", "1 2 2A 3"),
        (NEW_YORK, "2026-11-01", "1 2 3 3X"),
        (NEW_YORK, "2026-11-01", "1 2 25 3"),
        (NEW_YORK, "2026-03-08", "1 3"),
    ],
)
def test_any_hour_of_the_night_may_be_lettered_or_skipped(read, zone, day, night, order):
    labels = [f"{day},{hour}" for hour in (*night.split(), *range(4, 25))]
    content = table("date,hour,price", labels[::order], range(len(labels))[::order])
    assert read(content, timezone=zone, day=day).tolist() == list(range(len(labels)))


def test_numbered_hours_do_not_suggest_a_zone(read):
    content = table("date,hour,price", [f"2026-10-25,{hour}" for hour in (1, 2, "2A", *range(3, 25))])
    with pytest.raises(InputError, match=r"time zone in data\.timezone$"):
        read(content)


NUMBERS = [1, 2, "3A", "3B", *range(4, 25)]


@pytest.mark.parametrize("place", [0, 12, 200])
@pytest.mark.parametrize(
    ("names", "extra"),
    [
        ([f"Hour {n}" for n in NUMBERS], ["Sunpeak", "Off-Peak 1", "Rush Hour"]),
        ([f"Hour {n} Q{q}" for n in NUMBERS for q in range(1, 5)], ["Tiefst", "Block 1"]),
        ([f"{h:02}:00-{h + 1:02}:00" for h in range(24)], ["08:00-20:00", "Moyenne"]),
        ([f"{h:02} - {h + 4:02}" for h in range(0, 24, 4)], ["Media"]),
    ],
    ids=["hours", "quarters", "ranges", "blocks"],
)
def test_columns_that_are_no_periods_are_left_out(read, names, extra, place):
    count = iter(range(100))
    cells = ["" if "3B" in name else next(count) for name in names]
    header = joined(["Day", *names[:place], *extra, *names[place:]])
    content = table(
        header,
        ["2026-05-19", "2026-05-18"],
        [joined([*cells[:place], *[99] * len(extra), *cells[place:]])] * 2,
    )
    periods = next(count)
    for zone in (BERLIN, None):
        found = read(
            content,
            "scenario_table",
            timezone=zone,
            needs={"step_minutes": 1440 / periods, "periods": periods},
        )
        assert found.to_dict("list") == dict.fromkeys(["2026-05-18", "2026-05-19"], list(range(periods)))  # noqa: RUF024
        assert read.facts["left out"] == ", ".join(map(repr, extra))


@pytest.mark.parametrize("trailer", ["Z,24", "END", "Z,24 records,", "Z,25"])
def test_a_last_record_of_another_type_is_a_trailer(read, trailer):
    assert read(counted("type,hour,price", lambda h, v: f"R,{h + 1},{v}") + f"\n{trailer}").tolist() == UNEVEN
    assert "line 26" in read.notes


@pytest.mark.parametrize(
    "summary",
    [
        "index,mean\nbase,5\npeak,6\n",
        "index,mean,low\nbase,5,1\npeak,6,2\n\nHours\n",
        "a,b\nx,1\ny,2\n\nc,d\nx,1\ny,2\n\n",
    ],
)
def test_a_summary_above_the_table_is_left_out(read, summary):
    content = summary + counted("area,hour,spot (DA) [ct/kWh]", lambda h, v: f"N,{h},{v}")
    assert read(content, column="spot (DA)", **DAY).tolist() == times(10)
    assert "left out the shorter table" in read.notes


def test_a_table_in_sections_keeps_them_all(read):
    rows = [f"{time},{value}" for time, value in zip(HOURS, UNEVEN, strict=True)]
    content = "\n".join(["time,price", *rows[:6], "", "time,price", *rows[6:]])
    assert read(content, **HISTORY).squeeze().tolist() == UNEVEN


@pytest.mark.parametrize("form", ["{:.1f}", "{:.7E}"])
def test_periods_and_dates_may_be_saved_as_floats(read, form):
    content = table(joined(["", *map(form.format, range(1, 25))]), ["low"], [joined(UNEVEN)])
    assert read(content, **SCENARIOS).to_dict("list") == {"low": UNEVEN}
    content = counted("Date,Hour,spot", lambda h, v: f"{form.format(20260518)},{h},{v}")
    assert read(content, **SCENARIOS).to_dict("list") == {"2026-05-18": UNEVEN}
    with pytest.raises(InputError, match="line 2, column 'Date': 'NaN' is not a date"):
        read(content.replace(form.format(20260518), "NaN", 1), **SCENARIOS)


def test_a_unit_may_be_split_into_words(read):
    assert read(counted("hour,Used [K Wh]", lambda h, v: f"{h},{1000 * v}"), **POWER).tolist() == UNEVEN
