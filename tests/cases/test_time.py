"""Stamps, zones, clock changes, resampling and units. Expected instants come from pandas."""

import datetime

import numpy as np
import pandas as pd
import pytest
from cases.samples import BERLIN, NEW_YORK, around, table

from vppdecomp.errors import InputError

HOURLY = {"step_minutes": 60}
CHANGES = [(BERLIN, "2025-03-30"), (BERLIN, "2025-10-26"), (NEW_YORK, "2025-03-09"), (NEW_YORK, "2025-11-02")]


def elapsed(time, step):
    return (time - time.normalize()) // step + 1


def clock_end(time, step):
    """The end as the clock would show it if it never changed."""
    return time.tz_localize(None) + step


LAYOUTS = {
    "local": ("time", lambda t, step: f"{t:%d.%m.%Y %H:%M}"),
    "utc": ("time_utc", lambda t, step: f"{t.tz_convert('UTC'):%Y-%m-%d %H:%M}"),
    "offsets": ("time", lambda t, step: t.isoformat()),
    "unix": ("timestamp", lambda t, step: str(int(t.timestamp()))),
    "abbreviations": ("time", lambda t, step: f"{t:%d %b %Y %H:%M %Z}"),
    "zone column": ("Time Stamp,Time Zone", lambda t, step: f"{t:%Y/%m/%d %H:%M,%Z}"),
    "ranges": ("MTU", lambda t, step: f"{t:%d.%m.%Y %H:%M} - {clock_end(t, step):%d.%m.%Y %H:%M}"),
    "true ranges": ("MTU", lambda t, step: f"{t:%Y-%m-%d %H:%M (%Z)} - {t + step:%Y-%m-%d %H:%M (%Z)}"),
    "tight ranges": ("time", lambda t, step: f"{t:%Y-%m-%d %H:%M}-{clock_end(t, step):%H:%M}"),
    "date and range": ("date,hours", lambda t, step: f"{t:%d-%b-%Y,%H:%M}-{clock_end(t, step):%H:%M}"),
    "from and to": ("to,from", lambda t, step: f"{t + step:%Y-%m-%d %H:%M},{t:%Y-%m-%d %H:%M}"),
    "true ends": ("Interval End", lambda t, step: f"{t + step:%Y-%m-%d %H:%M}"),
    "labelled ends": ("Interval Ending", lambda t, step: f"{clock_end(t, step):%Y-%m-%d %H:%M}"),
    "unnamed ends": ("time", lambda t, step: f"{t + step:%Y-%m-%d %H:%M}"),
    "date and end": ("date,time ending", lambda t, step: f"{t:%Y-%m-%d},{clock_end(t, step):%H:%M}"),
    "periods": ("SettlementDate,SettlementPeriod", lambda t, step: f"{t:%Y-%m-%d},{elapsed(t, step)}"),
}
HOURLY_LAYOUTS = {
    "hour ending": ("Date,HE", lambda t, step: f"{t:%Y-%m-%d},{t.hour + 1}"),
    "hour ending 24:00": ("Delivery Date,Hour Ending", lambda t, step: f"{t:%Y-%m-%d},{t.hour + 1:02}:00"),
    "hours counted": ("Data,Ora", lambda t, step: f"{t:%Y%m%d},{elapsed(t, step)}"),
    "hour ranges": ("Date,Hours", lambda t, step: f"{t:%d.%m.%Y,%H}\xa0-\xa0{(t.hour + 1) % 24:02}"),
}
QUARTER_LAYOUTS = {
    "hour and part": (
        "Date,Hour,Interval",
        lambda t, step: f"{t:%Y-%m-%d},{t.hour + 1},{t.minute // 15 + 1}",
    ),
    "hour and minute": ("Date,Hour,Minute", lambda t, step: f"{t:%Y-%m-%d,%H,%M}"),
}


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS | HOURLY_LAYOUTS | QUARTER_LAYOUTS)
def test_every_layout_keeps_each_row_across_each_clock_change(read, layout):
    header, label = (LAYOUTS | HOURLY_LAYOUTS | QUARTER_LAYOUTS)[layout]
    for minutes in [15] * (layout not in HOURLY_LAYOUTS) + [60] * (layout not in QUARTER_LAYOUTS):
        for zone, day in CHANGES:
            times = around(day, zone, minutes)
            labels = [label(time, pd.Timedelta(minutes=minutes)) for time in times]
            series = read(table(f"{header},price", labels), timezone=zone)
            assert series.tolist() == list(range(len(times))), (minutes, day)
            assert series.index.equals(times), (minutes, day)


@pytest.mark.parametrize(("zone", "day"), CHANGES)
def test_newest_first_across_a_clock_change(read, zone, day):
    times = around(day, zone)
    content = table("time,price", times.strftime("%Y-%m-%d %H:%M")[::-1], range(len(times))[::-1])
    assert read(content, timezone=zone).tolist() == list(range(len(times)))


@pytest.mark.parametrize(
    ("header", "label"),
    [
        ("time", lambda t: t.isoformat()),
        ("Date (GMT+1)", lambda t: t.isoformat()),
        ("Time: 2025-11-01 12:00 UTC\ntime", lambda t: t.isoformat()),
        ("MTU (CET/CEST)", lambda t: f"{t:%Y-%m-%d %H:%M}"),
        ("Time zone: Europe/Berlin\ntime", lambda t: f"{t:%Y-%m-%d %H:%M}"),
        ("HourUTC,local", lambda t: f"{t.tz_convert('UTC'):%Y-%m-%d %H:%M},{t:%Y-%m-%d %H:%M}"),
        ("cet_time,utc_time", lambda t: f"{t:%Y-%m-%d %H:%M},{t.tz_convert('UTC'):%Y-%m-%d %H:%M}"),
    ],
)
def test_a_file_that_tells_its_zone_needs_no_setting(read, header, label):
    times = around("2025-10-26", BERLIN)
    assert read(table(f"{header},price", [label(time) for time in times])).index.equals(times)


@pytest.mark.parametrize(("zone", "day"), CHANGES)
def test_a_clock_change_without_a_zone_asks_for_one(read, zone, day):
    content = table("time,price", around(day, zone).strftime("%Y-%m-%d %H:%M"))
    with pytest.raises(InputError, match=f'data.timezone = "{zone}"'):
        read(content)


def test_stamps_that_ignore_summer_time_need_their_own_zone(read):
    content = table("time,price", around("2025-03-30", None).strftime("%Y-%m-%d %H:%M"))
    with pytest.raises(
        InputError, match=r"line 28 has a value for a time that the clock skips.*file_timezone"
    ):
        read(content, timezone=BERLIN)
    day = read(content, timezone=BERLIN, file_timezone="UTC", day="2025-03-30")
    assert day.tolist() == list(range(23, 46))
    with pytest.raises(InputError, match='timezone = "Europe/Berlin"'):
        read(content, timezone="Berlin")


@pytest.mark.parametrize(
    ("day", "minutes", "periods"),
    [("03-30", 60, 23), ("10-26", 60, 25), ("03-30", 15, 92), ("10-26", 15, 100)],
)
def test_a_day_is_planned_at_its_true_length(read, day, minutes, periods):
    content = table("time,price", around(f"2025-{day}", BERLIN).strftime("%Y-%m-%d %H:%M"))
    expected = np.repeat(np.arange(24, 24 + periods * minutes // 60), 60 // minutes).tolist()
    needs = {"step_minutes": minutes, "periods": periods}
    assert read(content, timezone=BERLIN, day=f"2025-{day}", needs=needs).tolist() == expected
    assert read(content, "days", timezone=BERLIN, needs=needs)[f"2025-{day}"].tolist() == expected
    with pytest.raises(InputError, match=f"clock changes on that day, so give the case {periods} periods"):
        read(content, timezone=BERLIN, day=f"2025-{day}", needs=needs | {"periods": 1440 // minutes})


def test_days_of_a_clock_change_serve_an_ordinary_horizon_by_the_clock(read):
    spring, autumn = (table("time,price", around(day, zone).map(str)) for zone, day in CHANGES[:2])
    assert read(spring, "days", needs=HOURLY)["2025-03-30"].tolist() == [24, 25, 25.5, *range(26, 47)]
    assert "skips was interpolated on 2025-03-30" in read.notes
    assert read(autumn, "days", needs=HOURLY)["2025-10-26"].tolist() == [24, 25, 26.5, *range(28, 49)]
    assert "repeats was averaged on 2025-10-26" in read.notes


@pytest.mark.parametrize(
    ("zone", "skipped", "repeated"), [(BERLIN, 2, 2), (NEW_YORK, 2, 1), ("Europe/London", 1, 1), (None, 2, 2)]
)
def test_ordinary_days_serve_a_short_or_long_horizon_as_the_zone_changes(read, zone, skipped, repeated):
    content = table("time,price", around("2025-06-10", None).map(str))
    short, long = (
        read(content, "days", timezone=zone, needs=HOURLY | {"periods": n})["2025-06-09"] for n in (23, 25)
    )
    assert short.tolist() == [hour for hour in range(24) if hour != skipped]
    assert long.tolist() == sorted([*range(24), repeated])


def test_days_are_cut_at_the_markets_midnight_and_partial_ones_are_reported(read):
    content = table("time,price", around("2025-06-10", "UTC").map(str))
    days = read(content, "days", timezone="Asia/Kolkata", needs=HOURLY)
    assert list(days) == ["2025-06-10", "2025-06-11"]
    assert days["2025-06-10"].tolist() == [18.5 + hour for hour in range(24)]
    assert "left out 2025-06-09, 2025-06-12" in read.notes
    read(content, "days", needs=HOURLY)
    assert "midnight UTC" in read.notes


def test_a_span_is_cut_from_a_longer_file(read):
    content = table("time,price", around("2025-06-10", None).map(str))
    assert read(content, start="2025-06-10").tolist() == list(range(24, 72))
    assert read(content, end=datetime.date(2025, 6, 10)).tolist() == list(range(48))
    with pytest.raises(InputError, match=r"nothing for 2025-07-01: it runs from 2025-06-09 00:00.*data\.day"):
        read(content, day="2025-07-01")
    with pytest.raises(InputError, match=r"72 periods.*needs 24; choose with data\.day"):
        read(content, needs={"periods": 24})


@pytest.mark.parametrize("own", [5, 10, 15, 30, 60])
@pytest.mark.parametrize("step", [5, 15, 30, 60])
def test_resampling_averages_power_and_conserves_energy(read, own, step):
    times = pd.date_range("2025-06-10", periods=180 // own, freq=f"{own}min")
    values = np.random.default_rng(own).uniform(0, 9, len(times)).round(2)
    by_minute = np.repeat(values, own).reshape(-1, step).mean(axis=1)
    needs = {"step_minutes": step}
    power = read(table("time,wind [MW]", times, values), quantity="power", needs=needs)
    energy = read(table("time,wind [MWh]", times, values), quantity="power", needs=needs)
    assert power.to_numpy() == pytest.approx(by_minute)
    assert energy.to_numpy() == pytest.approx(by_minute * 60 / own)
    assert energy.sum() * step / 60 == pytest.approx(values.sum())


def test_off_grid_stamps_are_weighted_by_time_and_jitter_is_not(read):
    clocks = ["00:00:00", "00:05:00", "00:06:00", "00:10:00", "00:15:02", "00:19:59", "00:25:00"]
    content = table("time,price", [f"2025-06-10 {clock}" for clock in clocks], [1, 10, 20, 3, 4, 5, 6])
    assert read(content).tolist() == pytest.approx([1, 18, 3, 4, 5, 6])
    assert "1 stamp off the 5 min grid" in read.notes
    assert read(content, stamps="end").tolist() == pytest.approx([1, 10, 6.4, 4, 5, 6])


def test_a_market_that_moves_to_quarter_hours_leaves_no_holes(read):
    times = [
        *pd.date_range("2025-09-30", periods=24, freq="h"),
        *pd.date_range("2025-10-01", periods=96, freq="15min"),
    ]
    power = read(table("time,load (MWh)", times, [1] * 120), quantity="power")
    assert power.tolist() == [1] * 96 + [4] * 96
    assert "1 h and 15 min" in read.notes


def test_a_day_with_both_midnights_loses_one(read):
    content = table("time,price", pd.date_range("2025-06-10", periods=25, freq="h"))
    assert read(content).tolist() == list(range(24))
    assert "left out the last row" in read.notes
    assert read(content, stamps="end", needs={"periods": 24}).tolist() == list(range(1, 25))


@pytest.mark.parametrize("order", [1, -1])
def test_a_closing_midnight_may_keep_its_days_date(read, order):
    labels = [f"2025-06-{day},{(hour + 1) % 24:02}:00" for day in (13, 14) for hour in range(24)]
    series = read(table("date,end,price", labels[::order], range(48)[::order]))
    assert series.tolist() == list(range(48))
    assert series.index[0] == pd.Timestamp("2025-06-13")


def test_dates_that_could_be_either_way_are_read_so_that_days_follow_on(read):
    times = around("2025-02-03", None)
    for spelling in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        assert read(table("time,price", times.strftime(spelling))).index.equals(times)


def test_undated_tables_are_resampled_only_if_their_step_is_known(read):
    quarters = {"step_minutes": 15, "periods": 8}
    assert read("hour,price\n1,5\n2,6\n", needs=quarters).tolist() == [5] * 4 + [6] * 4
    assert read("time,price\n23:00,5\n00:00,6\n", needs=quarters).tolist() == [5] * 4 + [6] * 4
    signal = read(table("seconds,signal", range(0, 120, 2)), needs={"step_minutes": 1})
    assert signal.tolist() == pytest.approx([14.5, 44.5])
    with pytest.raises(InputError, match=r"if each row covers 60 minutes, set data\.step_minutes = 60"):
        read("period,price\n1,5\n2,6\n", needs=quarters)
    assert read("period,price\n2,6\n1,5\n", step_minutes=60, needs=quarters).tolist() == [5] * 4 + [6] * 4


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
def test_times_of_day_alone_may_show_a_clock_change(read, day):
    times = around(day, BERLIN)[24:-24]
    series = read(table("time,price", times.strftime("%H:%M")), needs=HOURLY | {"periods": len(times)})
    assert series.tolist() == list(range(len(times)))


@pytest.mark.parametrize(
    ("header", "unit", "quantity", "value"),
    [
        ("wind_kw", None, "power", 0.002),
        ("Wind (W)", None, "power", 2e-6),
        ("wind", "GW", "power", 2000),
        ("Wind [kWh]", None, "power", 0.008),
        ("Wind [MWh/h]", None, "power", 2),
        ("wind", "MWh per quarter-hour", "power", 8),
        ("Wind [MW]", "kW", "power", 0.002),
        ("turbine 500 kW", None, "power", 2),
        ("P_kW", None, "power", 0.002),
        ("kW output (measured)", None, "power", 0.002),
        ("WindKW", None, "power", 0.002),
        ("wind_2_kw", None, "power", 0.002),
        ("KW 12", None, "power", 2),
        ("Preis ct/kWh netto", None, "price", 20),
        ("price_ct_kwh", None, "price", 20),
        ("price_eur_mwh", None, "price", 2),
        ("price", "GBP/MWh", "price", 2),
        ("Leistung / kW", None, "power", 0.002),
        ("ac_power_w", None, "power", 2e-6),
        ("zone_w", None, "power", 2),
        ("LBMP ($/MWHr)", None, "price", 2),
        ("Movement ($/MW)", None, "price", 2),
        ("price_eur_per_kwh", None, "price", 2000),
        ("price_kwh", None, "price", 2000),
        ("Pris (öre/kWh)", None, "price", 20),
        ("price", "p/kWh", "price", 20),
        ("Wind [kW]", None, "plain", 2),
    ],
)
def test_units_are_converted(read, header, unit, quantity, value):
    content = f"time,{header}\n2025-06-10 00:00,2\n2025-06-10 00:15,2\n"
    assert read(content, quantity=quantity, unit=unit).tolist() == [value, value]


@pytest.mark.parametrize(
    "content",
    [
        "Wind power in kW\nhour,wind\n0,2\n1,2\n",
        "hour,wind\nh,kW\n0,2\n1,2\n",
        "hour,wind,unit\n0,2,kW\n1,2,kW\n",
        "hour,wind\n0,2 kW\n1,2 kW\n",
    ],
)
def test_a_unit_is_found_wherever_the_file_states_it(read, content):
    assert read(content, quantity="power").tolist() == [0.002, 0.002]


@pytest.mark.parametrize(
    ("header", "unit", "quantity"),
    [("Wind (m/s)", None, "power"), ("Load [MW]", None, "price"), ("wind", "horses", "power")],
)
def test_a_unit_of_something_else_is_refused(read, header, unit, quantity):
    with pytest.raises(InputError, match=r"set data\.unit"):
        read(f"hour,{header}\n0,2\n1,2\n", quantity=quantity, unit=unit)
