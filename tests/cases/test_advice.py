"""A setting that a refusal or a warning spells out, pasted as it stands, gives the right values."""

import re
import tomllib

import pandas as pd
import pytest
from cases.samples import (
    BERLIN,
    DAY,
    HISTORY,
    HOURS,
    SCENARIOS,
    UNEVEN,
    around,
    counted,
    dated,
    table,
    times,
    workbook,
)

from vppdecomp.errors import InputError

TWO_DAYS = pd.date_range("2026-05-18", periods=48, freq="h")
SETTING = re.compile(r'data\.(\w+ = (?:"[^"]*"|\[[^\]]*\]|\{[^}]*\}|[0-9.]*[0-9]))')


def clock(day, zone):
    return table("time,price", around(day, zone).strftime("%Y-%m-%d %H:%M"))


ACROSS = ",".join(map(str, UNEVEN))
QUARTERS = [f"2026-05-18,{n // 4 + 1},{n % 4 + 1}" for n in range(96)]
ZONES = [f"{time},{zone}" for time in HOURS for zone in ("North", "South")]
SHEETS = [
    [["time", "price"], *zip(day.to_pydatetime(), UNEVEN, strict=True)] for day in (HOURS, TWO_DAYS[24:])
]
BLOCKS = table("day,product,EUR/MW", [f"2026-05-18,{way}_{h:02}_{h + 12}" for way in ("UP", "DOWN") for h in (0, 12)],
               [24, 36, 48, 60])  # fmt: skip
METER = dated("time,kWh", pd.date_range("2026-05-18", periods=49, freq="h"), [0, *times(1000), *times(1000)])
MINUTES = "hour,0,15,30,45\n" + "\n".join(f"{hour},1,2,3,4" for hour in range(24))

# What the message says, the file, the case's settings, which of the offered settings is true, the values.
ADVICE = [
    ("size of the unit", dated("time,Prix (centimes/kWh)"), {}, 0, times(10)),
    ("size of the unit", dated("time,Price (Taler/MWh)"), {}, 1, UNEVEN),
    ("size of the unit", dated("time,Preis [ct]"), {}, 0, times(10)),
    ("size of the unit", dated("time,price"), {"unit": "kopeks/kWh"}, 0, times(10)),
    ("names no money", dated("time,price_paise_kwh"), {}, 0, times(10)),
    ("a line around the table", "All in ct/kWh\n" + dated("time,spot"), {}, 0, times(10)),
    ("clocks change then", clock("2026-03-29", BERLIN), {}, 0, range(71)),
    ("clocks change then", clock("2026-10-25", BERLIN), {}, 0, range(73)),
    ("unknown time zone", clock("2026-10-25", BERLIN), {"timezone": "Berlin"}, 0, range(73)),
    ("skips in spring", clock("2026-03-29", None), {"timezone": BERLIN, "day": "2026-03-29"}, 0, range(24, 47)),
    ("skips in spring", clock("2026-03-29", None), {"timezone": BERLIN, "day": "2026-03-28"}, 0, range(24)),
    ("only once", clock("2026-10-25", None), {"timezone": BERLIN, "day": "2026-10-25"}, 0, range(23, 48)),
    ("only once", clock("2026-10-25", None), {"timezone": BERLIN, "day": "2026-10-25", "holes": "fill"}, 0,
     range(23, 48)),
    ("only once", clock("2026-10-25", None), {"timezone": BERLIN, "day": "2026-10-24"}, 1, range(24)),
    ("after midnight", dated("time,price", HOURS + pd.Timedelta(hours=1)), HISTORY, 0, UNEVEN),
    ("after midnight", dated("time,price", TWO_DAYS[1:], range(47)), HISTORY, 1, range(23, 47)),
    ("last stamp is a midnight", dated("time,price", TWO_DAYS[5:25].append(TWO_DAYS[1:] + pd.Timedelta(days=1, hours=1))
     .append(pd.DatetimeIndex(["2026-05-19 01:00"])).sort_values(), range(68)), HISTORY, 1, range(20, 68)),
    ("midnight in one zone", table("time,price", [f"{t:%Y-%m-%dT%H:%M}+01:00" for t in TWO_DAYS[1:]]), HISTORY, 0,
     range(23, 47)),
    ("midnight in one zone", table("time,price", [f"{t:%Y-%m-%dT%H:%M}+01:00" for t in TWO_DAYS[1:]]), HISTORY, 1,
     range(24)),
    ("starts the next day", dated("time,price", TWO_DAYS[:25], range(25)), DAY, 0, range(1, 25)),
    ("into a step", dated("time,price", TWO_DAYS + pd.Timedelta(minutes=30), range(48)), HISTORY, 0,
     [hour - 0.5 for hour in range(24, 48)]),
    ("one value a day", "date,price\n2026-05-18,4\n2026-05-19,5\n", HISTORY, 0, [4] * 24 + [5] * 24),
    ("day or the month first", counted("time,price", lambda h, v: f"05/06/2026 {h:02}:00,{v}"), {}, 0, UNEVEN),
    ("days then follow on", table("time,price", around("2026-02-03", None).strftime("%d/%m/%Y %H:%M")),
     {"day": "2026-02-03"}, 0, range(24, 48)),
    ("days then follow on", table("time,price", around("2026-02-03", None).strftime("%m/%d/%Y %H:%M")),
     {"day": "2026-02-03"}, 0, range(24, 48)),
    ("hold a date", counted("d,m,y,n,price", lambda h, v: f"5,6,2026,{h + 1},{v}"), {"day": "2026-06-05"}, 0, UNEVEN),
    ("hold a date", counted("d,m,y,n,price", lambda h, v: f"5,6,2026,{h + 1},{v}"), {"day": "2026-05-06"}, 1, UNEVEN),
    ("hold a date", counted("d,m,y,hour,price", lambda h, v: f"5,6,2026,{h},{v}"), {"day": "2026-06-05"}, 0, UNEVEN),
    ("by their numbers", counted("Päivä,Tunti,Hinta", lambda h, v: f"2026-05-18,{h},{v}"), {}, 0, UNEVEN),
    ("parts of the day", counted("date,tuote,price", lambda h, v: f"2026-05-18,H{h + 1},{v}\n2026-05-19,H{h + 1},1"),
     {"day": "2026-05-18"}, 0, UNEVEN),
    ("parts of the hour", table("date,hour,kwartier,price", QUARTERS), {"column": "price"}, 0, range(96)),
    ("are both for", table("time,zone,price", ZONES), {}, 0, range(0, 48, 2)),
    ("are both for", table("time,zone,market,price", [f"{z},{m}" for z in ZONES for m in "AB"]),
     {"filter": {"market": "B"}}, 0, range(1, 96, 4)),
    ("same period", table("hour,zone,price", [f"{h},{z}" for h in range(24) for z in "NS"]), {}, 0, range(0, 48, 2)),
    ("thousands mark", "hour;price\n0;1.234\n1;2.345\n", {}, 0, [1.234, 2.345]),
    ("one number or two", "12,5\n13,5\n", {}, 0, [12.5, 13.5]),
    ("one number or two", "12,5\n13,5\n", {"column": "column 2"}, 1, [5, 5]),
    ("cannot separate", "hour;price\n0;1\n1;2\n", {"separator": '"'}, 0, [1, 2]),
    ("first row holds names", "\n".join(map(str, [7, *UNEVEN])), DAY, 0, UNEVEN),
    ("each row covers", "period,price\n1,5\n2,6\n", DAY, 0, [5] * 12 + [6] * 12),
    ("never taken as zero", dated("time,price", TWO_DAYS, [*range(30), "", *range(31, 48)]), HISTORY, 0, range(24)),
    ("never taken as zero", dated("time,price", TWO_DAYS, [*range(30), "", *range(31, 48)]), HISTORY, 1, range(48)),
    ("each row is a scenario", f"{ACROSS}\n{ACROSS}", SCENARIOS, 0, UNEVEN * 2),
    ("each row was taken", f"a,{ACROSS}\nb,{ACROSS}", SCENARIOS, 0, UNEVEN * 2),
    ("periods of each day", f"20260518,{ACROSS}\n20260519,{ACROSS}", SCENARIOS, 0, UNEVEN * 2),
    ("names something else", counted("hour,load", lambda h, v: f"{h},{v}"), {}, 0, UNEVEN),
    ("would be read as a scenario", counted("hour,base,demand", lambda h, v: f"{h},{v},{v}"), SCENARIOS, 0, UNEVEN * 2),
    ("scenario of the price", counted("hour,Menge,Preis", lambda h, v: f"{h},900,{v}"), SCENARIOS, 0, UNEVEN),
    ("minutes of each hour", MINUTES, SCENARIOS, 0, [1] * 24 + [2] * 24 + [3] * 24 + [4] * 24),
    ("beside the minutes", counted("hour,0min,30min,spot", lambda h, v: f"{h},1,2,{v}"), {}, 0, UNEVEN),
    ("are both for", BLOCKS, DAY, 0, [24] * 12 + [36] * 12),
    ("only one block", BLOCKS + "\n2026-05-19,DOWN_00_12,7\n2026-05-19,DOWN_12_24,8",
     {"filter": {"product": "DOWN_12_24"}}, 0, [48, 60, 7, 8]),
    ("price of each hour", BLOCKS, {"filter": {"product": "UP"}}, 0, [24, 36]),
    ("price of each hour", BLOCKS, {"filter": {"product": "UP"}}, 1, [2, 3]),
    ("a meter's may be", METER, {"quantity": "power", **HISTORY}, 1, UNEVEN * 2),
    ("are both for", table(f"date,zone,{','.join(map(str, range(24)))}", ["2026-05-18,N", "2026-05-18,S"],
     [ACROSS, ACROSS[::-1]]), {}, 0, UNEVEN),
    ("several sheets", workbook(a=SHEETS[0], b=SHEETS[1]), {}, 0, UNEVEN * 2),
]  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cause", "content", "settings", "choice", "values"), ADVICE, ids=[case[0] for case in ADVICE]
)
def test_following_the_advice_gives_the_right_values(read, cause, content, settings, choice, values):
    try:
        read(content, **settings)
        messages = read.notes.splitlines()
    except InputError as refusal:
        messages = refusal.faults
    (message,) = [text for text in messages if cause in text]
    found = read(content, **settings | tomllib.loads(SETTING.findall(message)[choice]))
    assert found.to_numpy().T.ravel().tolist() == pytest.approx(list(values))
    assert cause not in read.notes


# What the message says, the file, the case's settings, the setting that it names with a value, the values.
NAMED = [
    ("may hold the values", counted("hour,a,b", lambda h, v: f"{h},1,{v}"), {}, {"column": "b"}, UNEVEN),
    ("no unit of price", counted("hour,MW", lambda h, v: f"{h},{v}"), {}, {"unit": "$/MWh"}, UNEVEN),
    ("mention both", "In ct/kWh (EUR/MWh)\n" + dated("time,spot"), {}, {"unit": "ct/kWh"}, times(10)),
    ("has both", dated("time,unit,p", TWO_DAYS, [f"ct/kWh,{v}" for v in UNEVEN] + ["$/MWh,1"] * 24), {},
     {"filter": {"unit": "ct/kWh"}}, times(10)),
    ("holds energy", "wind_mwh\n1\n2\n", {"quantity": "power"}, {"step_minutes": 15}, [4, 8]),
    ("periods a day", "date,period,price\n2026-05-18,1,5\n2026-05-18,2,6\n", {}, {"step_minutes": 720}, [5, 6]),
    ("no step of a day", "time,price\n2026-05-18 00:00,5\n", {}, {"step_minutes": 60}, [5]),
    ("day of 25 hours", table("date,hour,price", [f"2026-10-25,{n + 1}" for n in range(25)]), {},
     {"timezone": BERLIN}, range(25)),
    ("midnight UTC", dated("time_utc,price", TWO_DAYS, range(48)), HISTORY, {"timezone": BERLIN}, range(22, 46)),
    ("only a part", dated("time_utc,price", HOURS - pd.Timedelta(hours=2)), {"day": "2026-05-18"},
     {"timezone": BERLIN}, UNEVEN),
    ("choose with", dated("time,price", TWO_DAYS, range(48)), DAY, {"day": "2026-05-19"}, range(24, 48)),
    ("only inner gaps", dated("time,price", HOURS, [0, "", "", "", *range(4, 24)]), {"holes": "fill"},
     {"max_gap_hours": 3}, range(24)),
    ("list month, day and period", table("Mes,Dia,Hora,p", [f"5,{d},{h}" for d in (1, 2) for h in range(24)]),
     {"column": "p"}, {"time_column": ["Mes", "Dia", "Hora"]}, range(48)),
    ("no column of dates", table("Kdy,price", [46160 + hour / 24 for hour in range(24)]), HISTORY,
     {"time_column": "Kdy"}, range(24)),
    ("has no year", counted("Month,Day,Hour,price", lambda h, v: f"5,18,{h},{v}"), {}, {"start": "2026-05-18"}, UNEVEN),
]  # fmt: skip


@pytest.mark.parametrize(
    ("cause", "content", "settings", "fix", "values"), NAMED, ids=[case[0] for case in NAMED]
)
def test_the_setting_that_a_message_names_settles_it(read, cause, content, settings, fix, values):
    try:
        read(content, **settings)
        message = read.notes
    except InputError as refusal:
        message = str(refusal)
    assert cause in message
    assert f"data.{next(iter(fix))}" in message
    assert read(content, **settings | fix).to_numpy().T.ravel().tolist() == pytest.approx(list(values))


def test_a_series_that_was_averaged_to_a_default_step_is_pointed_out(read):
    content = dated("time,price", pd.date_range("2026-05-18", periods=96, freq="15min"), range(96))
    read(content, "days", needs={"step_minutes": 60})
    read.sources.warn_of_averaging("horizon.step_hours")
    (warning,) = read.sources.warnings
    hours = float(re.search(r"horizon\.step_hours = (\S+) to keep them", warning)[1])
    assert read(content, "days", needs={"step_minutes": 60 * hours})["2026-05-18"].tolist() == list(range(96))
    read.sources.warn_of_averaging("horizon.step_hours")
    assert not read.sources.warnings
