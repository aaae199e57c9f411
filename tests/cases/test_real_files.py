"""Files as their publishers offer them. Expected values are copied from the files' text."""

import numpy as np
import pandas as pd
import pytest
from support import SHARED, needs_shared

import vppdecomp
from vppdecomp.errors import InputError
from vppdecomp.formats.sources import Source, Sources

pytestmark = needs_shared

DATA = SHARED / "data"
CET = {"timezone": "Europe/Berlin"}
WEST = {"column": "LBMP", "filter": {"Name": "WEST"}}
DE = {"column": "Deutschland/Luxemburg", **CET}
WIND = {"column": "Wind Offshore", **CET}


@pytest.fixture(scope="module")
def sources():
    return Sources(DATA)


def source(pattern, **settings):
    (path,) = DATA.glob(pattern)
    return Source(file=str(path.relative_to(DATA)), **settings)


# pattern, settings, quantity, rows, first stamp, first value
FILES = [
    ("nyiso*/da_lbmp*", WEST, "price", 24, "2016-01-24", 29.41),
    ("nyiso*/rt_lbmp*", WEST, "price", 288, "2016-01-24", 45.68),
    ("nyiso*/da_anc*", {"column": "West Regulation"}, "price", 24, "2016-01-24 00:00-05:00", 7.6),
    ("nyiso*/rt_anc*", {"column": "NYCA Regulation Movement"}, "price", 288, "2016-01-24 00:00-05:00", 0.3),
    ("de-2025/Gro*", DE, "price", 10176, "2025-01-01 00:00+01:00", 2.16),
    ("de-2025/Real*", WIND, "power", 10176, "2025-01-01 00:00+01:00", 2502),
    ("pjm-2025/da*", {"column": "total_lmp_da"}, "price", 8737, "2025-01-01 00:00-05:00", 21.024537),
    ("pjm-2025/hrl*", {}, "power", 8760, "2025-01-01 00:00-05:00", 79083.837),
    ("pjm-2025/solar*", {}, "power", 8760, "2025-01-01 00:00-05:00", -13.889),
    ("pjm-2025/wind*", {}, "power", 8760, "2025-01-01 00:00-05:00", 7854.908),
    ("pjm-anc*/*.xlsx", {"column": "mcp"}, "price", 744, "2022-07-01 00:00-04:00", 22.22),
    ("pjm-anc*/reserve*", {"column": "reg_ccp"}, "price", 8928, "2024-08-01 00:00-04:00", 21.46),
    ("pjm-anc*/sync*", {"column": "value"}, "price", 720, "2024-09-01 00:00-04:00", 0.03),
    ("pjm-regd/*", {}, "plain", 43200, None, -0.2785428421619294),
    ("raw*/entsoe_new*", {}, "price", 3268, "2025-09-28 00:00+02:00", 24.87),
    ("raw*/entsoe_old_DE*", {}, "price", 335, "2024-03-25 00:00+01:00", 62.51),
    ("raw*/entsoe_old_FR*", {}, "price", 265, "2019-10-21 00:00+02:00", 30.34),
    ("raw*/ninja*", {}, "power", 744, "2014-03-01 01:00+01:00", 0.079e-3),
    ("raw*/nordpool*", {"column": "SYS", **CET}, "price", 167, "2019-03-25 00:00+01:00", 36.08),
    ("raw*/smard_gen*", WIND, "power", 388, "2024-10-25 00:00+02:00", 4 * 687),
    ("raw*/smard_prices*", DE, "price", 745, "2024-10-01 00:00+02:00", 3.21),
    ("wind-10min/*", {"column": "ActivePower", "unit": "kW"}, "power", 4032, "2018-02-01", 1.048959961),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "settings", "quantity", "rows", "start", "value"), FILES, ids=[f[0] for f in FILES]
)
def test_a_file_loads_as_it_is(sources, pattern, settings, quantity, rows, start, value):
    series = sources.series(source(pattern, **settings), "data", quantity)
    assert len(series) == rows
    assert str(series.index[0]) == str(pd.Timestamp(start) if start else 0)
    assert series.iloc[0] == pytest.approx(value, rel=1e-12)


# pattern, settings, quantity, day, its periods, a period, the values from there on
CHANGES = [
    ("raw*/entsoe_old_DE*", {}, "price", "2024-03-31", 23, 1, [66.71, 64.98]),
    ("raw*/entsoe_old_FR*", {}, "price", "2019-10-27", 25, 1, [27.30, 21.13, 11.58, 14.03]),
    ("raw*/entsoe_new*", {}, "price", "2025-10-26", 100, 10, [2.60, 2.18, 2.54, 2.26, 2.01, 1.26, 1.42]),
    ("raw*/smard_prices*", DE, "price", "2024-10-27", 25, 1, [84, 82.23, 80.43, 79.41]),
    ("raw*/smard_gen*", WIND, "power", "2024-10-27", 100, 11, [4 * 573.5, 4 * 542.25]),
    ("de-2025/Gro*", DE, "price", "2025-03-30", 23, 1, [15.89, 5.10, 1.20]),
    ("raw*/nordpool*", {"column": "SYS", **CET}, "price", "2019-03-31", 23, 0, [35.26, 33.91, 34.12]),
    ("raw*/ninja*", {}, "power", "2014-03-30", 23, 1, [0.148e-3, 0.118e-3]),
]


@pytest.mark.parametrize(("pattern", "settings", "quantity", "day", "periods", "first", "values"), CHANGES)
def test_a_clock_change_keeps_every_row(sources, pattern, settings, quantity, day, periods, first, values):
    series = sources.series(source(pattern, day=day, **settings), "data", quantity)
    assert len(series) == periods
    assert series.iloc[first : first + len(values)].tolist() == pytest.approx(values)


@pytest.mark.parametrize(
    ("pattern", "column", "local", "spelling", "lengths"),
    [
        (
            "pjm-2025/da*",
            "total_lmp_da",
            "datetime_beginning_ept",
            "{0.month}/{0.day}/{0.year} ",
            {"2025-03-09": 23, "2025-11-02": 25},
        ),
        (
            "gb*/*",
            "GB_GBN_wind_generation_actual",
            "cet_cest_timestamp",
            "{0:%Y-%m-%d}",
            {"2019-10-27": 25, "2020-03-29": 23},
        ),
    ],
)
def test_days_agree_with_the_files_own_local_column(sources, pattern, column, local, spelling, lengths):
    raw = pd.read_csv(DATA / source(pattern).file)
    for day, hours in lengths.items():
        expected = raw[raw[local].str.startswith(spelling.format(pd.Timestamp(day)))][column]
        found = sources.series(source(pattern, column=column, day=day, holes="fill"), "data", "plain")
        assert len(found) == hours
        assert found[expected.notna().to_numpy()].tolist() == pytest.approx(expected.dropna().tolist())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Workbook contains no default style")
@pytest.mark.parametrize(
    ("pattern", "column", "settings", "product"),
    [
        ("*/*_FCR_*", "GERMANY_SETTLEMENTCAPACITY_PRICE", {"unit": "EUR/MW/block"}, "NEGPOS"),
        ("*/*_aFRR_*", "GERMANY_AVERAGE_CAPACITY_PRICE", {"filter": {"PRODUCT": "NEG_*"}}, "NEG"),
    ],
)
def test_german_reserve_prices_hold_for_their_local_blocks(sources, pattern, column, settings, product):
    hourly = sources.series(source(pattern, column=column, **CET, **settings), "data", "price")
    assert len(hourly) == 8760
    blocks = hourly.groupby([hourly.index.date, hourly.index.hour // 4])
    raw = pd.read_excel(DATA / source(pattern).file, na_values="-")
    names = raw.filter(regex="^PRODUCT(NAME)?$").iloc[:, 0]
    expected = raw[names.str.startswith(product)].filter(like=column).iloc[:, 0].dropna()
    assert (blocks.sum() if "unit" in settings else blocks.mean()).tolist() == pytest.approx(
        expected.tolist()
    )


def test_british_prices_have_three_holes(sources):
    settings = {"column": "GB_GBN_price_day_ahead", "timezone": "Europe/London"}
    with pytest.raises(InputError, match=r"line 4326.*the first of 2 missing"):
        sources.days(source("gb*/*", **settings), "data", "price", step_minutes=60)
    days = sources.days(source("gb*/*", holes="skip-days", **settings), "data", "price", step_minutes=60)
    assert days.shape == (24, 365)
    assert (days.min().min(), days.max().max()) == (-38.8, 187.1)


def test_german_history_matches_the_reference_cases(sources):
    days = sources.days(source("de-2025/Gro*", **DE), "data", "price", step_minutes=60)
    reference = pd.read_csv(SHARED / "cases/vpp-de-10000/price.csv", index_col=0)
    assert np.array_equal(days[list(reference)], reference)


def test_off_grid_real_time_prices_are_weighted_by_time(sources):
    series = sources.series(source("nyiso*/rt_lbmp*", **WEST), "data", "price")
    assert series["2016-01-24 16:00"] == pytest.approx((224 * 27.76 + 76 * 28.26) / 300)


def test_the_nyiso_day_ahead_file_gives_the_papers_value():
    day_ahead = {"file": str(DATA / "nyiso-2016-01-24/da_lbmp_zone.csv"), **WEST}
    case = vppdecomp.load_case(SHARED / "cases/throughput-nyiso", overrides={"prices.day_ahead": day_ahead})
    assert vppdecomp.solve(case, gap=0).objective == pytest.approx(238_881.07, abs=0.01)
