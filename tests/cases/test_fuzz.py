"""Damaged tables and case files give a result or a clean fault, and nothing else.

FUZZ_ROUNDS=20000 pytest tests/cases/test_fuzz.py runs it for longer.
"""

import contextlib
import io
import os
import random
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from vppdecomp.errors import InputError
from vppdecomp.formats.toml.document import apply_overrides, parse_override, read_document

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "250"))
TIMES = pd.date_range("2025-10-25", periods=50, freq="h", tz="Europe/Berlin")
HISTORY = pd.DataFrame({"time": TIMES, "zone": "A", "price": np.arange(50) * 41.5 - 90})


def rows(header, spelling):
    return f"{header}\n" + "".join(f"{time:{spelling}}\n" for time in TIMES)


TEXTS = [
    HISTORY.to_csv(index=False),
    HISTORY.assign(time=45955 + np.arange(50) / 24).to_csv(sep="\t"),
    rows("# time in UTC, price in kW\ntime,local_time,price", "%Y-%m-%d %H:%M,%Y-%m-%d %H:%M,0.%H"),
    rows("Datum von;Datum bis;price [MWh]", "%d.%m.%Y %H:%M;%d.%m.%Y %H:59;1.0%H,5"),
    rows('"MTU (CET/CEST)","price"', '"%d/%m/%Y %H:%M (%Z) - %d/%m/%Y %H:59","%H"'),
    rows("Date,Hour,Interval,Time Zone,price", "%m/%d/%Y,%H,1,%Z,$%H"),
    rows("Year,Month,Day,Period,price", "%Y,%m,%d,%H,%H"),
    rows("scenario,time,price", "%d,%H:%M,%H"),
    "period,a,b\n" + "".join(f"{period},{period}.5,-3\n" for period in range(24)),
    "day," + ",".join(f"H{hour}" for hour in range(24)) + "\n" + ("2025-01-01" + ",2.5" * 24 + "\n") * 3,
    "seconds,price\n0,1\n2,2\n4,3\n",
    "1.5\n2.5\n",
    "date,product,price [EUR/MW]\n"
    + "".join(f"2025-10-26,UP_{h:02}_{h + 4:02},{h}\n" for h in range(0, 24, 4)),
    "date,hour,price\n" + "".join(f"2025-10-26,{hour},1\n" for hour in (1, 2, "2A", *range(3, 25))),
    "a,b\nx,1\ny,2\n\nname,1,2,3\n" + "low [kW],1,2,3\nfee (EUR/MWh),4,5,6\n" * 3,
    "Node,HE 1,HE 2,HE 2X,HE 3\nA,1,2,,3\n",
]
WORDS = "n/e inf 1e308 1e-400 99999999 24:00 2199 0001 Z +14:00 CET PM kW Total time hour date end scenario"
SCRAPS = [*',;\t\n\r" -:./#()\0é½²٣0', "", "\n\n", "9" * 30, *WORDS.split()]
SETTINGS = {
    "column": ["price", "column 1", "time", "a"],
    "filter": [{"zone": "A"}, {"column 1": 1}],
    "unit": ["MWh", "kW", "?"],
    "timezone": ["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe", "UTC+05:45", "../x", ""],
    "file_timezone": ["UTC", "CET"],
    "day": ["2025-10-26", "0001-01-01", "9999-12-31"],
    "holes": ["fill", "skip-days"],
    "time_column": ["column 1", "price", ("column 1", "column 2"), ("column 1", "column 2", "column 3")],
    "stamps": ["start", "end"],
    "date_order": ["day-first", "month-first"],
    "step_minutes": [7, 15, 1440],
    "scenarios_in": ["rows", "columns"],
    "header_line": [0, 1, 3, 999],
    "encoding": ["utf-16", "latin-1", "hex"],
    "separator": [",", " ", '"', "0"],
    "decimal": [".", ","],
}
METHODS = ["series", "series", "days", "scenario_table"]
NEEDS = [(60, 24), (60, None), (30, None), (120, None), (15, 100), (60, 23), (45, None), (1440, 1)]


def damaged(text, chance):
    for _ in range(chance.choice([0, 1, 1, 2, 5])):
        pieces = re.split(chance.choice([r"(\W)", "([,;\t\n])", "(?<=\n)"]), text)
        at = chance.randrange(min(len(pieces), chance.choice([12, 10**6])))
        match chance.randrange(6):
            case 0:
                del pieces[at : at + chance.choice([1, 2, 999])]
            case 1:
                pieces.insert(at, chance.choice(pieces))
            case 2:
                scrap = chance.choice(SCRAPS)
                pieces = [scrap if piece == pieces[at] else piece for piece in pieces]
            case _:
                pieces[at] = chance.choice(SCRAPS)
        text = "".join(pieces)
    return text


def flipped(data, chance):
    result = bytearray(data)
    for _ in range(chance.randrange(4)):
        result[chance.randrange(len(result))] = chance.randrange(256)
    return bytes(result)


def damaged_workbook(data, chance):
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(saved := io.BytesIO(), "w") as new:
        for name in old.namelist():
            part = old.read(name)
            new.writestr(name, damaged(part.decode(), chance) if "sheet1" in name else part)
    return saved.getvalue()


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_damaged_tables_give_finite_numbers_or_a_clean_fault(read):
    HISTORY.assign(time=TIMES.tz_convert(None)).to_excel(workbook := io.BytesIO(), index=False)
    parquet = HISTORY.to_parquet()
    results = 0
    for seed in range(ROUNDS):
        chance = random.Random(seed)
        match seed % 25:
            case 0:
                content = flipped(parquet, chance)
            case 1:
                content = damaged_workbook(workbook.getvalue(), chance)
            case 2:
                content = flipped(chance.choice(TEXTS).encode(chance.choice(["utf-8", "utf-16"])), chance)
            case _:
                content = damaged(chance.choice(TEXTS), chance)
        settings = {"timezone": "Europe/Berlin"} if seed % 2 else {}
        settings |= {name: chance.choice(SETTINGS[name]) for name in chance.sample(list(SETTINGS), seed % 3)}
        needs = dict(zip(("step_minutes", "periods"), chance.choice(NEEDS), strict=True))
        method, quantity = (
            chance.choice(METHODS),
            chance.choice(["plain", "power"]),
        )
        try:
            values = read(content, method, quantity, needs=needs, **settings).to_numpy()
        except InputError as error:
            assert all(fault.startswith("table.csv (data): ") for fault in error.faults), seed
        else:
            assert values.size and np.isfinite(values).all(), seed
            assert needs["periods"] in (None, len(values)), seed
            results += 1
    assert results > ROUNDS / 20


def test_damaged_case_files_and_overrides_give_a_document_or_a_clean_fault(tmp_path):
    text = 'model = "vpp"\nday = 2025-01-01\n[risk]\nweight = 0.5\n[[battery]]\nname = "a"\nx = { y = [1] }\n'
    path, results = tmp_path / "case.toml", 0
    for seed in range(ROUNDS):
        chance = random.Random(seed)
        path.write_bytes(damaged(text, chance).encode(chance.choice(["utf-8", "utf-16"])))
        with contextlib.suppress(InputError):
            key, value = parse_override(damaged("battery.a.x.y.0=[1]", chance))
            results += isinstance(apply_overrides(read_document(path), {key: value}), dict)
    assert results > ROUNDS / 20
