"""Tables that invite a wrong reading. Each is read right, or refused for its true cause."""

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
    dated,
    table,
    times,
)

from vppdecomp.errors import InputError

HOUR = pd.Timedelta(hours=1)


@pytest.mark.parametrize(
    ("unit", "factor"),
    [("Cts./kWh", 10), ("Rappen / kWh", 10), ("Euro-Cent/kWh", 10), ("GBp/kWh", 10), ("Fr./kWh", 1000),
     ("GBP/kWh", 1000), ("Kč/MWh", 1), ("R$/MWh", 1), ("元/kWh", 1000)],
)  # fmt: skip
def test_money_has_its_size(read, unit, factor):
    assert read(dated(f"time,Spot ({unit})")).tolist() == times(factor)
    assert not read.notes


def test_full_width_brackets_hold_a_unit_too(read):
    assert read(dated("time,価格（円/kWh）"), column="価格").tolist() == times(1000)


def test_unknown_money_per_mwh_is_read_with_a_warning(read):
    assert read(dated("time,Spot (tenge/MWh)")).tolist() == UNEVEN
    assert "whole units were assumed" in read.notes


@pytest.mark.parametrize("unit", ["haléř/kWh", "k$/MWh", "kEUR/GWh", "paise per kWh"])
def test_unknown_money_is_asked_about(read, unit):
    with pytest.raises(InputError, match=r"is not known; set data\.unit"):
        read(dated(f"time,Spot ({unit})"))


@pytest.mark.parametrize(
    ("header", "when"),
    [
        ("", lambda h: f"2026,5,18,{h + 1}"),
        ("", lambda h: f"18,5,2026,{h}"),
        ("", lambda h: f"20260518,{h + 1}"),
        ("Rok,Měsíc,Den,Hodina,Cena", lambda h: f"2026,5,18,{h + 1}"),
        ("Čas,Cena", lambda h: f"20260518{h:02}00"),
        ("Čas,Cena", lambda h: str(int(HOURS[h].timestamp()))),
    ],
)
def test_dates_under_no_known_name_are_no_prices(read, header, when):
    found = read(counted(header, lambda h, value: f"{when(h)},{value}"), **SCENARIOS)
    assert found.to_dict("list") == {"2026-05-18": UNEVEN}
    assert "data.time_column = [" in read.notes


@pytest.mark.parametrize("names", [["2023", "2024", "2025"], ["20260518", "20260601"]])
def test_a_header_of_dates_is_no_row_of_prices(read, names):
    content = counted(",".join(names), lambda h, value: ",".join([str(value)] * len(names)))
    found = read(content, "scenario_table", needs={"step_minutes": 60, "periods": None})
    assert found.to_dict("list") == dict.fromkeys(names, UNEVEN)


def test_counters_and_other_quantities_do_not_pass_for_scenarios(read):
    with pytest.raises(InputError, match="'Volume' would be read as a scenario"):
        read(counted("hour,spot,Volume", lambda h, value: f"{h},{value},900"), **SCENARIOS)
    rows = pd.DataFrame({"spot": UNEVEN, "temperature": 12}).T
    with pytest.raises(InputError, match="'temperature' would be read as a scenario"):
        read(rows.to_csv(), **SCENARIOS)
    read(counted("low,Rivi", lambda h, value: f"{value},{h + 100}"), **SCENARIOS)
    assert "'Rivi' counts up evenly" in read.notes


def test_no_column_of_numbers_disappears(read):
    with pytest.raises(InputError, match="one of '15 min', 'spot'"):
        read(dated("time,15 min,spot", values=[f"{1.07**n:.2f},3" for n in range(24)]))
    with pytest.raises(InputError, match="one of 'spot', 'node'"):
        read(dated("time,spot,node", values=["pending,7"] * 16 + ["4.5,7"] * 8))
    read(dated("time,hour,spot", values=[f"{hour},3" for hour in range(24)]))
    assert read.facts["left out"] == "'hour'"


@pytest.mark.parametrize("rows", [96, 97, 120, 143, 144])
@pytest.mark.parametrize("layout", ["ends", "starts", "periods"])
def test_a_day_does_not_depend_on_where_the_file_stops(read, layout, rows):
    starts = pd.date_range("2026-05-18", periods=rows, freq="30min")
    header, labels = {
        "ends": ("time", starts + HOUR / 2),
        "starts": ("time", starts),
        "periods": ("date,period", [f"{start:%Y-%m-%d},{n % 48 + 1}" for n, start in enumerate(starts)]),
    }[layout]
    for count in (rows, rows - 48):
        days = read(table(f"{header},price", labels[:count]), "days", needs={"step_minutes": 30})
        assert days["2026-05-18"].tolist() == list(range(48))


def test_whole_days_of_utc_are_not_taken_for_ends_in_a_market_an_hour_ahead(read):
    content = table("time,price", around("2026-01-14", "UTC").map(str))
    assert read(content, timezone=BERLIN, day="2026-01-14").tolist() == list(range(23, 47))


def autumn(header, label, minutes=60):
    """The long day, with the second run of the repeated hour listed before the first."""
    starts = around("2026-11-01", NEW_YORK, minutes)
    rows = [(time, n) for n, time in enumerate(starts)]
    rows.sort(key=lambda row: (row[0].tz_localize(None), -row[0].fold))
    return table(f"{header},price", [label(time, n) for time, n in rows], [n for _, n in rows]), len(rows)


MARKS = {
    "repeat flag": ("time,Repeated Hour", lambda t, n: f"{t:%Y-%m-%d %H:%M},{'NY'[t.fold]}"),
    "summer flag": ("time,is_dst", lambda t, n: f"{t:%Y-%m-%d %H:%M},{int(bool(t.dst()))}"),
    "flag beside ends": (
        "Interval End,DSTFlag",
        lambda t, n: f"{t.tz_localize(None) + HOUR / 4},{bool(t.fold)}",
    ),
    "flag beside true ends": ("Interval End,DSTFlag", lambda t, n: f"{t + HOUR / 4},{bool(t.fold)}"),
    "flag of true ends": ("Interval End,DSTFlag", lambda t, n: f"{t + HOUR / 4},{bool((t + HOUR / 4).fold)}"),
    "letters": ("date,time", lambda t, n: f"{t:%Y-%m-%d,%H:%M}{'B' * t.fold}"),
    "counter": ("time,period", lambda t, n: f"{t:%Y-%m-%d %H:%M},{n + 1}"),
}


@pytest.mark.parametrize("marks", MARKS)
def test_the_repeated_hour_follows_the_files_marks(read, marks):
    content, count = autumn(*MARKS[marks], minutes=15)
    assert read(content, timezone=NEW_YORK).tolist() == list(range(count))
    assert not read.notes


def test_the_repeated_hour_follows_lettered_numbers(read):
    content, count = autumn("date,HE", lambda t, n: f"{t:%Y-%m-%d},{t.hour + 1}{'X' * t.fold}")
    assert read(content, timezone=NEW_YORK).tolist() == list(range(count))


@pytest.mark.parametrize(
    ("header", "label"),
    [
        ("time,DSTFlag", lambda t, n: f"{t:%Y-%m-%d %H:%M},N"),
        ("time,DSTFlag", lambda t, n: f"{t:%Y-%m-%d %H:%M},{'NY'[n in (25, 26)]}"),
        ("time,DSTFlag", lambda t, n: f"{t:%Y-%m-%d %H:%M},{'NY'[n in (26, 30)]}"),
        ("time,DSTFlag", lambda t, n: f"{t.isoformat()},{'NY'[n == 25]}"),
        ("time,period,DSTFlag", lambda t, n: f"{t:%Y-%m-%d %H:%M},{n + 1},{'NY'[n == 25]}"),
    ],
    ids=["neither", "both", "an ordinary hour", "against offsets", "against numbers"],
)
def test_marks_that_contradict_are_refused(read, header, label):
    content = autumn(header, label)[0]
    with pytest.raises(InputError, match="contradicts"):
        read(content, timezone=NEW_YORK)
    assert read(content, timezone=NEW_YORK, day="2026-11-02").tolist() == list(range(49, 73))


def test_a_clock_change_on_an_unused_day_gives_no_warning(read):
    labels = around("2026-10-25", BERLIN).strftime("%Y-%m-%d %H:%M")
    content = table("time,price", labels[::-1], range(73)[::-1])
    read(content, timezone=BERLIN, **HISTORY)
    assert "line 47 was taken as the later" in read.notes
    read(content, "days", timezone=BERLIN, needs=DAY["needs"] | {"keep": lambda day: day.day != 25})
    assert not read.notes


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("2026-05-19 00:00:00,24\n2026-05-19 00:00:00,99", "both for"),
        ("2026-05-19 00:00:00,pending", "not a number"),
        ("2026-05-19 00:00:00,inf", "infinite"),
        ("2026-05-19 00:70:00,24", "not a time"),
        ("2026-15-19 00:00:00,24", "not a date"),
    ],
)
def test_a_fault_blocks_only_its_own_day(read, line, cause):
    content = table("time,price", around("2026-05-19", None)).replace("2026-05-19 00:00:00,24", line)
    others = {"2026-05-18": list(range(24)), "2026-05-20": list(range(48, 72))}
    assert read(content, end="2026-05-18").tolist() == others["2026-05-18"]
    assert read(content, start="2026-05-20").tolist() == others["2026-05-20"]
    assert read(content, holes="skip-days", **HISTORY).to_dict("list") == others
    assert cause in read.notes
    for holes in ("fill", "refuse"):
        with pytest.raises(InputError, match=cause):
            read(content, holes=holes, **HISTORY)
    kept = read(content, "days", needs=DAY["needs"] | {"keep": lambda day: day.day != 19})
    assert kept.to_dict("list") == others
    assert not read.notes
    with pytest.raises(InputError, match=cause):
        read.sources.days(read.source, "data", "price", step_minutes=60)


def test_the_fault_that_is_named_is_one_on_a_used_day(read):
    content = table("time,price", around("2026-05-19", None)).replace(" 05:00", " 05:99")
    with pytest.raises(InputError, match="line 55"):
        read(content, start="2026-05-20")
    cut_short = table("time,price", around("2026-05-19", None)) + "\n2026-05-21 00:"
    assert read(cut_short, day="2026-05-18").tolist() == list(range(24))


@pytest.mark.parametrize(("suffix", "zone"), [("(EET/EEST)", "Europe/Helsinki"), ("(UTC)", "UTC")])
@pytest.mark.parametrize("day", ["2026-03-29", "2026-07-01", "2026-10-25"])
def test_a_zone_after_each_range(read, suffix, zone, day):
    starts = around(day, zone)
    labels = [f"{t:%d.%m.%Y %H:%M} - {t.tz_localize(None) + HOUR:%d.%m.%Y %H:%M} {suffix}" for t in starts]
    assert read(table("MTU,price", labels)).index.equals(starts)


@pytest.mark.parametrize("name", ["UTCIntervalEnd", "GMTINTERVALEND"])
def test_ends_in_utc_beside_local_ends_without_a_name(read, name):
    starts = around("2026-07-01", NEW_YORK)[5:]
    labels = [f"{t + HOUR:%Y-%m-%d %H:%M},{(t + HOUR).tz_convert('UTC'):%Y-%m-%d %H:%M}" for t in starts]
    assert read(table(f"Time,{name},price", labels), timezone=NEW_YORK).index.equals(starts)


@pytest.mark.parametrize("day", ["2026-07-01", "2026-10-25"])
def test_a_local_column_of_any_name_gives_the_markets_days(read, day):
    starts = around(day, "Europe/Helsinki")
    labels = [f"{t.tz_convert('UTC'):%Y-%m-%d %H:%M},{t:%Y-%m-%d %H:%M}" for t in starts]
    assert read(table("UTC,Aika,price", labels), day=day).tolist() == list(range(24, len(starts) - 24))


LEGEND = "\n\nout: what the plant fed in, net (kW)\nsun: irradiance; on the plane (W/m2)\ncap: limit (MW)\n"
LEGEND += "".join(f"Remark {letter}; with words, and more words\n" for letter in "abcdefghijklmn")


@pytest.mark.parametrize(
    ("below", "factor"),
    [(LEGEND, 0.001), ("\nEND OF REPORT,24\n", 1), ("\n\nRows,24,24,24\n", 1), ("\nT,24 lines,,\n", 1),
     ("\ncap: limit (kW)\n", 1), ("\nAll values in kW\n", 0.001)],
)  # fmt: skip
def test_legends_and_trailers_are_left_out_and_give_units(read, below, factor):
    content = dated("time,out,sun,cap", values=[f"{value},5,9" for value in UNEVEN]) + below
    assert read(content, quantity="power", column="out").tolist() == pytest.approx(times(factor))
    assert "as a footer" in read.notes


def test_samples_from_the_middle_of_each_hour_stand_for_it(read):
    content = counted("Year,Month,Day,Hour,Minute,price", lambda h, value: f"2026,5,18,{h},30,{value}")
    assert read(content, **HISTORY).to_dict("list") == {"2026-05-18": UNEVEN}


@pytest.mark.parametrize("year", [2001, 2004])
def test_a_typical_year_is_dated_in_one_that_fits_it(read, year):
    starts = pd.date_range(f"{year}-02-28", periods=72, freq="h", unit="ns")
    assert read(table("Monat,Tag,Stunde,price", starts.strftime("%m,%d,%H"))).index.equals(starts)
    assert f"dated in {year}" in read.notes


@pytest.mark.parametrize("minutes", [":00,:15,:30,:45", "15 min,30 min,45 min,60 min", "0,15,30,45"])
def test_hours_by_minutes(read, minutes):
    starts = around("2026-10-25", BERLIN)
    cells = [",".join(str(4 * n + part) for part in range(4)) for n in range(len(starts))]
    content = table(f"Energy [MWh],{minutes}", starts.map(str), cells)
    assert read(content, quantity="power").tolist() == list(range(0, 16 * len(starts), 4))
    undated = table(f"hour,{minutes}", range(1, 25), cells[:24])
    assert read(undated, **SCENARIOS)["value"].tolist() == [4 * hour + 1.5 for hour in range(24)]
    with pytest.raises(InputError, match=rf"line 3, column '{minutes.split(',')[2]}' is empty"):
        read(undated.replace(",5,6,7", ",5,,7"))


def test_a_row_for_each_day_of_year_month_and_day(read):
    header = "Year,Month,Day," + ",".join(f"H{hour}" for hour in range(1, 25))
    content = table(header, ["2026,5,18", "2026,5,19"], [",".join(map(str, UNEVEN))] * 2)
    assert read(content, **SCENARIOS).to_dict("list") == {"2026-05-18": UNEVEN, "2026-05-19": UNEVEN}
