"""However a table was saved, it gives the same numbers, or a fault that names the setting to use."""

import csv
import datetime
import hashlib
import io
import pickle
import random

import numpy as np
import pandas as pd
import pytest
from cases.samples import workbook

from vppdecomp.errors import InputError
from vppdecomp.formats.sources import Source, Sources

TIMES = pd.date_range("2025-01-13", periods=48, freq="h")
PRICES = [round(1250.5 - 37.25 * hour, 2) for hour in range(48)]


def history(stamp="%Y-%m-%d %H:%M", number=str, separator=",", header=("time", "price"), rows=slice(None)):
    lines = [
        separator.join([f"{time:{stamp}}", number(price)]) for time, price in zip(TIMES, PRICES, strict=True)
    ]
    return "\n".join([separator.join(header), *lines[rows]]) + "\n"


def german(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


CLEAN = history()
ROWS = [["time", "price"], *zip(TIMES.to_pydatetime(), PRICES, strict=True)]
FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": history(separator="\t").encode("utf-16"),
    "utf-16 without bom": CLEAN.encode("utf-16-be"),
    "cp1252": ("Börsenpreise in €\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "german": history("%d.%m.%Y %H:%M", german, ";"),
    "bars": history(separator="|", number=german),
    "quoted thousands": history(number='"{:,.2f}"'.format),
    "quoted decimal commas": history(number=lambda price: f'"{german(price)}"'),
    "spaced thousands": history(number=lambda price: german(price).replace(".", "\u202f"), separator=";"),
    "swiss thousands": history(number=lambda price: f"{price:,}".replace(",", "'")),
    "accounting": history(number=lambda price: f"(${-price})" if price < 0 else f"${price}"),
    "minus signs": history(number=lambda price: str(price).replace("-", "−")),
    "trailing minus": history(number=lambda price: f"{-price}-" if price < 0 else f"+{price}"),
    "exponents": history(number="{:.6E}".format),
    "unit beside": history(number="{} €/MWh".format),
    "declared separator": "sep=;\n" + history(separator=";"),
    "titles": 'Prices, "final\n2025-01-15\nExported by,someone\nRows,48\n\n'.replace('"', "") + CLEAN,
    "comments": '# "open, quote\n# 1,2\n' + CLEAN + "# end\n",
    "commented header": "# " + CLEAN,
    "group names": ",Day-ahead\n" + CLEAN,
    "row of units": CLEAN.replace("price\n", "price\n-,EUR/MWh\n"),
    "row without units": CLEAN.replace("price\n", "price\n-,-\n"),
    "dashes for units": CLEAN.replace("time,price\n", "when,price\n,-\n"),
    "no header": CLEAN.partition("\n")[2],
    "empty rows and columns": ",,,\n" + CLEAN.replace("\n", ",,\n\n , ,\n"),
    "stray spaces": history(separator=" , ", header=(" TIME", "Price ")),
    "footers": CLEAN + "Total,18006\nSource: the exchange\n",
    "joined files": history(rows=slice(24)) + "\ufeff" + history(rows=slice(20, None)),
    "newest first": history(rows=slice(None, None, -1)),
    "month first": history("%m/%d/%Y %I:%M:%S %p"),
    "day first": history("%d/%m/%y %H:%M"),
    "month names": history("%a %d-%b-%Y %H:%M"),
    "iso": history("%Y-%m-%dT%H:%M:%S.000"),
    "packed": history("%Y%m%d%H%M"),
    "packed with a T": history("%Y%m%dT%H%M"),
    "bare midnights": CLEAN.replace(" 00:00", ""),
    "date and time": history("%Y-%m-%d,%H:%M", header=("date,time", "price")),
    "date and hour": history("%Y%m%d,%H", header=("date,hour", "price")),
    "four columns": history("%Y,%m,%d,%H", header=("Year,Month,Day,Hour", "price")),
    "serial dates": "date,price\n"
    + "".join(f"{45670 + hour / 24:.5f},{PRICES[hour]}\n" for hour in range(48)),
    "pandas index": pd.DataFrame({"time": TIMES, "price": PRICES}).to_csv(),
    "columns reversed": pd.DataFrame({"price": PRICES, "time": TIMES}).to_csv(index=False),
    "xlsx": workbook(notes=[["Exported", datetime.date(2025, 2, 1)]], data=[["Prices"], [], *ROWS]),
    "xlsx of text": workbook(
        data=[line.split(";") for line in history(number=german, separator=";").splitlines()]
    ),
    "parquet": pd.DataFrame({"price": PRICES}, TIMES).to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_series(read, form):
    series = read(FORMS[form])
    assert series.tolist() == PRICES
    assert series.index.equals(TIMES)


def saved_anyhow(columns, chance):
    """The table with many harmless changes at once."""
    separator = chance.choice(",;\t")
    number = chance.choice([str, german, "{:,.2f}".format, "{:.6e}".format])
    stamp = chance.choice(["%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M"])
    spell = {float: number, pd.Timestamp: lambda time: f"{time:{stamp}}"}
    rows = [[spell.get(type(cell), str)(cell) for cell in row] for row in zip(*columns.values(), strict=True)]
    rows = [
        [chance.choice([str, str.upper, " {} ".format])(name) for name in columns],
        *rows[:: chance.choice([1, -1])],
    ]
    direction, left, right = chance.choice([1, -1]), chance.choice([0, 0, 1]), chance.choice([0, 2])
    rows = [[""] * left + row[::direction] + [""] * right for row in rows]
    for _ in range(chance.randrange(3)):
        rows.insert(chance.randrange(len(rows)), chance.choice([[], [""] * len(rows[-1])]))
    titles = chance.choice([[], [["Prices"]], [["Report", "2025-02-01"], []], [["Rows", "48"], ["By", "us"]]])
    padding = chance.choice([0, len(rows[-1])])
    quoting = chance.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(text := io.StringIO(), delimiter=separator, quoting=quoting)
    writer.writerows([*(title + [""] * (padding - len(title)) for title in titles), *rows])
    return text.getvalue().encode(chance.choice(["utf-8", "utf-8-sig", "utf-16"]))


@pytest.mark.slow
@pytest.mark.parametrize("axis", [{"time": TIMES}, {"period": range(48)}], ids=["dated", "counted"])
def test_forms_may_be_combined(read, axis):
    for seed in range(40):
        chance = random.Random(seed)
        columns = axis | chance.choice([{}, {"zone": ["A"] * 48}]) | {"price": PRICES}
        assert read(saved_anyhow(columns, chance)).tolist() == PRICES, seed


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("Dänemark", "cp1252"),
        ("Цена электроэнергии", "cp1251"),
        ("システムプライス", "cp932"),
        ("Dänemark", "utf-32"),
    ],
)
def test_names_survive_their_encoding(read, name, codec):
    assert read(f"period,other,{name}\n0,1,2\n1,3,4\n".encode(codec), column=name).tolist() == [2, 4]


def test_a_garbled_name_points_to_the_encoding(read):
    content = "period,Łódź\n0,2\n1,4\n".encode("cp1250")
    with pytest.raises(InputError, match=r"read as cp1252 \(assumed\).*data\.encoding"):
        read(content, column="Łódź")
    assert read(content, column="Łódź", encoding="cp1250").tolist() == [2, 4]


@pytest.mark.parametrize(
    "name", ["Day-ahead Price [EUR/MWh]", "day_ahead_price", " DAY-AHEAD  price", "column 3"]
)
def test_a_column_is_found_however_its_name_is_typed(read, name):
    assert read("hour,Intraday,Day-ahead Price [EUR/MWh]\n0,1,2\n1,3,4\n", column=name).tolist() == [2, 4]


def test_a_single_column_with_decimal_commas_is_not_split(read):
    assert read("price\n12,5\n13\n14,25\n").tolist() == [12.5, 13, 14.25]


def test_other_columns_settle_a_doubtful_mark(read):
    assert read("hour;a;b\n0;1.234;0,5\n1;2.345;1\n", column="a").tolist() == [1234, 2345]
    assert read("hour;a;b\n0;1.234;0.5\n1;2.345;1\n", column="a").tolist() == [1.234, 2.345]


def test_numbers_of_a_sheet_keep_their_value_beside_text_with_commas(read):
    assert read(workbook(data=[["hour", "price"], [0, 1.234], [1, "2,5"]])).tolist() == [1.234, 2.5]


LONG = "time,zone,price\n" + "".join(
    f"2025-01-13 0{h}:00,{z},{h + len(z)}\n" for h in range(3) for z in ("W", "N.Y")
)
TWO_SHEETS = workbook(a=ROWS, b=[["price"], *([[7]] * 6)])
AMBIGUOUS = [
    (
        "hour;price\n0;1.234\n1;2.345\n",
        r"line 2, column 'price': '1.234' may have",
        {"decimal": ","},
        [1234, 2345],
    ),
    ('hour,price\n0,"1,234"\n1,"2"\n', "may have a decimal mark or a thousands", {"decimal": "."}, [1234, 2]),
    ("12,5\n13,5\n", "one number or two", {"decimal": ","}, [12.5, 13.5]),
    (
        "t,p\n01/02/2025 00:00,1\n01/02/2025 01:00,2\n",
        "'01/02/2025' may",
        {"date_order": "day-first"},
        [1, 2],
    ),
    ("hour,a,b\n0,1,2\n1,3,4\n", "2 columns", {"column": "b"}, [2, 4]),
    ("hour,a,a\n0,1,2\n1,3,4\n", "2 columns", {"column": "column 3"}, [2, 4]),
    (LONG, "line 2 and line 3 are both for 2025-01-13 00:00", {"filter": {"Zone": "n.y"}}, [3, 4, 5]),
    (TWO_SHEETS, "several sheets", {"sheet": "B"}, [7] * 6),
]


@pytest.mark.parametrize(("content", "cause", "settings", "values"), AMBIGUOUS, ids=range(len(AMBIGUOUS)))
def test_an_ambiguous_file_names_the_setting_that_settles_it(read, content, cause, settings, values):
    with pytest.raises(InputError, match=rf"^table\.csv \(data\): .*{cause}.*data\.{next(iter(settings))}"):
        read(content)
    assert read(content, **settings).tolist() == values


BROKEN = [
    ("", "holds no data"),
    ("time,price\n", "no rows of numbers"),
    ("hour,price\n0,about 5\n1,6\n2,7\n", "line 2, column 'price': 'about 5' is not a number"),
    ("hour,price\n0,5\n1,6\n2,oops\n3,1\n4,-inf\n", "line 4.*'oops'(.|\n)*line 6"),
    ("hour,price\n0,5\n1,inf\n2,1\n", "line 3.*infinite"),
    ("hour,price\n0,5\n1,1e999\n", "line 3.*infinite"),
    ("hour,price\n0,5,5\n1,6,5\n", "line 2 has 3 cells but the header has 2"),
    ("hour;price\n0;5.5\n1;6,5\n2;7.5\n", "line 3.*'6,5' is not a number with '.'"),
    ("hour,price\n0,5 €/MWh\n1,6 ct/kWh\n", "line 3.*use one unit"),
    ('hour,price,note\n0,5,"open\n1,6,\n2,7,\n', "line 2: a quote opens"),
    ("hour,price\n0,5\n1,6\n1,7\n", "line 4.*same period as on line 3"),
    ("price\n\n5\n7\n", "after line 1 comes a line without a value"),
    ("hour,price\n0,inf\n1,inf\n", "line 2.*infinite"),
    ("price\n5\n\n7\n", "after line 2 comes a line without a value"),
    (CLEAN.replace("2025-01-13 00:00", "yesterday"), "line 2, column 'time': 'yesterday' is not a date"),
    (CLEAN.replace("2025-01-14 23:00", "2025-02-30 23:00"), "line 49.*not a date"),
    (CLEAN.replace("2025-01-14 05:00", "2025-01-14 25:00"), "line 31.*not a time"),
    ("t,p\n13/01/2025 23:00,1\n01/14/2025 00:00,2\n", "has the day first but"),
    ("<!DOCTYPE html>\n<html>Log in</html>", "web page"),
    (b"\xd0\xcf\x11\xe0rest", "save it as xlsx"),
    (TWO_SHEETS[:900], "not a readable workbook"),
    (FORMS["parquet"][:-20], "not a readable Parquet"),
    (bytes(range(256)), "not plain text"),
]


@pytest.mark.parametrize(("content", "fault"), BROKEN, ids=[fault for _, fault in BROKEN])
def test_a_broken_file_is_refused_with_its_place(read, content, fault):
    with pytest.raises(InputError, match=fault):
        read(content)


def test_a_part_of_a_name_is_suggested_but_not_taken(read):
    with pytest.raises(InputError, match="Did you mean 'real_time_regulation'"):
        read("hour,real_time_regulation\n0,1\n1,2\n", column="real_time")
    with pytest.raises(InputError, match=r"no row has 'X'.*'W', 'N.Y'"):
        read(LONG, filter={"zone": "X"})


def test_the_reading_says_what_was_understood(read):
    content = history("%d.%m.%Y %H:%M", german, ";", ("Zeit", "Preis [ct/kWh]")).encode("utf-16")
    read(content, timezone="Europe/Berlin", needs={"step_minutes": 15})
    assert read.sources.readings[0].sha256 == hashlib.sha256(content).hexdigest()
    assert (
        read.facts.items()
        >= {
            "encoding": "UTF-16",
            "separator": "semicolon",
            "column": "Preis [ct/kWh]",
            "unit": "ct/kWh, converted to per MWh",
            "time zone": "Europe/Berlin",
            "span": "2025-01-13 00:00 CET to 2025-01-15 00:00 CET, 192 periods",
            "step": "1 h, repeated to 15 min",
            "range": "-5002.5 to 12505, mean 3751.25",
            "holes": "none",
        }.items()
    )
    assert pickle.loads(pickle.dumps(read.sources)).readings == read.sources.readings


def test_paths_written_on_windows_work_and_missing_files_are_named(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "price.csv").write_text(CLEAN)
    sources = Sources(tmp_path)
    assert sources.series(Source(file="data\\Price.CSV"), "price", "price").tolist() == PRICES
    with pytest.raises(InputError, match=r"case\.toml: price: .* did you mean 'price\.csv'"):
        sources.series(Source(file="data/prise.csv"), "price", "price")
    with pytest.raises(InputError, match="not a regular file"):
        sources.series(Source(file="data"), "price", "price")


def test_frames_follow_the_same_rules(tmp_path):
    exact = np.random.default_rng(0).normal(size=48)
    local = TIMES.tz_localize("Asia/Kolkata")
    frames = {
        "dated": pd.DataFrame({"wind_kw": exact}, local),
        "plain": pd.Series([1.234, 2.345]),
        "holed": pd.DataFrame({"a": [1.0, None, 3.0]}),
    }
    sources = Sources(tmp_path, frames)
    wind = sources.series(Source(file="dated"), "wind", "power")
    assert wind.tolist() == (exact / 1000).tolist()
    assert wind.index.equals(local.as_unit("ns"))
    assert sources.series(Source(file="plain"), "price", "price").tolist() == [1.234, 2.345]
    with pytest.raises(InputError, match="row 2, column 'a' is empty"):
        sources.series(Source(file="holed"), "price", "price")
