"""Small files written in the layouts of market operators. Each holds 0, 1, 2, ... over whole days."""

import pandas as pd
import pytest

HOUR, QUARTER, FIVE = (pd.Timedelta(minutes=minutes) for minutes in (60, 15, 5))
BERLIN = "Europe/Berlin"


def utc(time):
    return time.tz_convert("UTC")


def us(time):
    return f"{time.month}/{time.day}/{time.year} {time.hour % 12 or 12}:{time:%M:%S %p}"


def number_in_day(time, step):
    return (time - time.normalize()) // step + 1


# name: (header, row, zone, minutes, settings)
LAYOUTS = {
    "ENTSO-E, old": (
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|XX"',
        lambda t, n: f'"{t:%d.%m.%Y %H:%M} - {t.tz_localize(None) + HOUR:%d.%m.%Y %H:%M}","{n}.00","EUR"',
        BERLIN, 60, {},
    ),
    "ENTSO-E, new": (
        '"MTU (CET/CEST)","Area","Day-ahead Price (EUR/MWh)","Intraday Period (CET/CEST)",'
        '"Intraday Price (EUR/MWh)"',
        lambda t, n: f'"{t:%d/%m/%Y %H:%M:%S}{f" ({t:%Z})" * (t.hour == 2)} - '
        f'{t + QUARTER:%d/%m/%Y %H:%M:%S}","BZN|XX","{n}","",""',
        BERLIN, 15, {},
    ),
    "SMARD": (
        "\ufeffDatum von;Datum bis;Wind [MWh] Originalauflösungen;Kernenergie [MWh] Originalauflösungen",
        lambda t, n: f"{t:%d.%m.%Y %H:%M};{t + QUARTER:%d.%m.%Y %H:%M};{n // 4},{n % 4 * 25:02};-",
        BERLIN, 15, {"column": "Wind", "timezone": BERLIN, "quantity": "power"},
    ),
    "SMARD, English": (
        "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions",
        lambda t, n: f"{t:%b %d, %Y %I:%M %p};{t + HOUR:%b %d, %Y %I:%M %p};{n}.00",
        BERLIN, 60, {"timezone": BERLIN},
    ),
    "SMARD, old": (
        "Datum;Anfang;Ende;Preis[€/MWh]",
        lambda t, n: f"{t:%d.%m.%Y;%H:%M};{t + HOUR:%H:%M};{n},00",
        BERLIN, 60, {"timezone": BERLIN},
    ),
    "Netztransparenz": (
        "Datum;Zeitzone;von;bis;Einheit;reBAP",
        lambda t, n: f"{t:%d.%m.%Y;%Z;%H:%M};{t + QUARTER:%H:%M};EUR/MWh;{n},00",
        BERLIN, 15, {},
    ),
    "Nord Pool, old": (
        "Elspot Prices in EUR/MWh;;;\nData was last updated 31-12-2025;;;\n;Hours;SYS;SE1",
        lambda t, n: f"{t:%d-%m-%Y;%H}\xa0-\xa0{(t.hour + 1) % 24:02};1,5;{n}",
        BERLIN, 60, {"column": "SE1", "timezone": "CET"},
    ),
    "Nord Pool, new": (
        "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR)",
        lambda t, n: f"{t:%d.%m.%Y %H:%M:%S};{t + QUARTER:%d.%m.%Y %H:%M:%S};{n}.0",
        BERLIN, 15, {},
    ),
    "Energinet": (
        "HourUTC;HourDK;PriceArea;SpotPriceEUR",
        lambda t, n: f"{utc(t):%Y-%m-%d %H:%M};{t:%Y-%m-%d %H:%M};DK1;{n},000000",
        BERLIN, 60, {"timezone": "Europe/Copenhagen"},
    ),
    "Energy-Charts": (
        'Date (GMT+1),Day Ahead Auction\n,"Price (EUR/MWh, EUR/tCO2)"',
        lambda t, n: f"{t.isoformat(timespec='minutes')},{n}",
        BERLIN, 60, {"column": "Day Ahead Auction"},
    ),
    "OMIE": (
        "MARGINALPDBC;",
        lambda t, n: f"{t:%Y;%m;%d};{number_in_day(t, HOUR)};1.5;{n}.00;",
        BERLIN, 60,
        {"time_column": [f"column {n}" for n in (1, 2, 3, 4)], "column": "column 6", "timezone": "CET"},
    ),
    "Elexon": (
        "SettlementDate,SettlementPeriod,CreatedDateTime,SystemSellPrice",
        lambda t, n: f"{t:%Y-%m-%d},{number_in_day(t, 2 * QUARTER)},{utc(t + HOUR):%Y-%m-%dT%H:14:%SZ},{n}",
        "Europe/London", 30, {"timezone": "Europe/London"},
    ),
    "renewables.ninja": (
        '# Wind (Point API)\n# Units: time in UTC, local_time in Europe/Berlin, electricity in kW\n'
        '# {"units": {"time": "UTC", "electricity": "kW"}}\ntime,local_time,electricity',
        lambda t, n: f"{utc(t):%Y-%m-%d %H:%M},{t:%Y-%m-%d %H:%M},{n}000",
        BERLIN, 60, {"quantity": "power"},
    ),
    "Open Power System Data": (
        "utc_timestamp,cet_cest_timestamp,XX_load,XX_price_day_ahead",
        lambda t, n: f"{utc(t):%Y-%m-%dT%H:%M:%SZ},{t:%Y-%m-%dT%H:%M:%S%z},,{n}",
        BERLIN, 60, {"column": "XX_price_day_ahead"},
    ),
    "Open-Meteo": (
        "latitude,longitude,elevation,timezone\n52.5,13.4,38,GMT\n\ntime,wind_speed (m/s),gusts (m/s)",
        lambda t, n: f"{utc(t):%Y-%m-%dT%H:%M},{n},3",
        BERLIN, 60, {"column": "wind_speed", "file_timezone": "UTC", "timezone": BERLIN, "quantity": "plain"},
    ),
    "PJM": (
        "datetime_beginning_utc,datetime_beginning_ept,pnode_id,voltage,total_lmp_da,row_is_current",
        lambda t, n: f"{us(utc(t))},{us(t)},1,,{n},True",
        "America/New_York", 60, {"column": "total_lmp_da"},
    ),
    "NYISO": (
        "Time Stamp,Name,PTID,LBMP ($/MWHr)",
        lambda t, n: "{0:%m/%d/%Y %H:%M},WEST,1,{1}\n{0:%m/%d/%Y %H:%M},N.Y.C.,2,0".format(t + FIVE, n),
        "America/New_York", 5, {"column": "LBMP", "filter": {"Name": "WEST"}, "timezone": "EPT"},
    ),
    "ISO New England": (
        '"C","Hourly prices"\n"C","Report for 01/13/2025"\n"H","Date","Hour Ending","Price"\n'
        '"H","Date","HE","Number"',
        lambda t, n: f'"D","{t:%m/%d/%Y}","{t.hour + 1:02}{"X" * t.fold}",{n}',
        "America/New_York", 60, {"column": "Price", "timezone": "EPT"},
    ),
    "ERCOT": (
        "Delivery Date,Hour Ending,Repeated Hour Flag,Settlement Point,Settlement Point Price",
        lambda t, n: f"{t:%m/%d/%Y},{t.hour + 1:02}:00,{'NY'[t.fold]},HB_NORTH,{n}",
        "America/Chicago", 60, {"timezone": "America/Chicago"},
    ),
    "CAISO": (
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,LMP_TYPE,MW",
        lambda t, n: f"{utc(t):%Y-%m-%dT%H:%M:%S}-00:00,{utc(t + HOUR):%Y-%m-%dT%H:%M:%S}-00:00,{t:%Y-%m-%d},"
        f"{t.hour + 1},0,LMP,{n}",
        "America/Los_Angeles", 60, {"column": "MW", "unit": "$/MWh", "timezone": "America/Los_Angeles"},
    ),
    "AEMO": (
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
        lambda t, n: f"NSW1,{t + 2 * QUARTER:%Y/%m/%d %H:%M:%S},7000.5,{n},TRADE",
        "Australia/Brisbane", 30, {"column": "RRP", "timezone": "AEST"},
    ),
    "JEPX": (
        "年月日,時刻コード,システムプライス(円/kWh)",
        lambda t, n: f"{t:%Y/%m/%d},{number_in_day(t, 2 * QUARTER)},{n / 1000}",
        "Asia/Tokyo", 30, {"time_column": ["年月日", "時刻コード"], "timezone": "Asia/Tokyo"},
    ),
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_loads_across_both_clock_changes(read, layout):
    header, row, zone, minutes, settings = LAYOUTS[layout]
    for day in ("2026-03-08", "2025-11-02") if "America" in zone else ("2025-03-30", "2025-10-26"):
        first, last = (pd.Timestamp(day) + pd.Timedelta(days=shift) for shift in (-2, 1))
        times = pd.date_range(first, last, freq=f"{minutes}min", tz=zone, inclusive="left", unit="ns")
        series = read("\n".join([header, *(row(time, n) for n, time in enumerate(times))]), **settings)
        assert series.tolist() == pytest.approx(range(len(times))), day
        assert series.index.tz_convert(zone).equals(times), day
        assert series.index[0].hour == series.index[-1].hour - 23 == 0


def test_the_empty_row_for_a_skipped_hour_is_no_hole(read):
    rows = (f"30.03.2025;{hour:02} - {(hour + 1) % 24:02};{hour if hour != 2 else ''}" for hour in range(24))
    assert read("\n".join(["Date;Hours;SYS", *rows]), timezone=BERLIN).tolist() == [0, 1, *range(3, 24)]


def test_a_row_for_each_day_with_a_spare_column_for_the_repeated_hour(read):
    header = [
        "Delivery day",
        "Hour 1",
        "Hour 2",
        "Hour 3A",
        "Hour 3B",
        *(f"Hour {n}" for n in range(4, 25)),
        "Maximum",
    ]
    rows = [[f"{day}/01/2025", 1, 2, 3, "", *range(4, 25), 24] for day in (14, 13)]
    content = "# Prices\n" + "\n".join(",".join(map(str, row)) for row in [header, *rows])
    table = read(content, "scenario_table", needs={"step_minutes": 60, "periods": 24})
    assert table.to_dict("list") == {day: list(range(1, 25)) for day in ("2025-01-13", "2025-01-14")}


def test_one_series_that_runs_along_a_row(read):
    rows = [
        ["Node", "Value", *(f"HE {n}" for n in range(1, 25))],
        ["A", "LMP", *range(24)],
        ["B", "LMP", *[7] * 24],
    ]
    content = "Day Ahead Prices\n01/13/2025\n\n" + "\n".join(",".join(map(str, row)) for row in rows)
    assert read(content, filter={"Node": "A"}, needs={"step_minutes": 60, "periods": 24}).tolist() == list(
        range(24)
    )


def test_a_row_for_each_day_is_history_too(read):
    times = pd.date_range("2025-10-25", periods=73, freq="h", tz=BERLIN)
    wide = pd.DataFrame(
        {"date": times.date, "hour": [number_in_day(t, HOUR) for t in times], "price": range(73)}
    )
    content = wide.pivot(index="date", columns="hour", values="price").to_csv()
    assert read(content, timezone=BERLIN).tolist() == list(range(73))
    days = read(content, "days", timezone=BERLIN, needs={"step_minutes": 60})
    assert days["2025-10-26"].tolist() == [24, 25, 26.5, *range(28, 49)]
