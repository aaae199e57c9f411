"""Writes the multimarket case of the PJM backtest in docs/models/multimarket.md, for downloads in a given folder."""

import argparse
import datetime
from pathlib import Path

import tomli_w

# For each series: the pattern of its file's name, and how it is read.
SERIES = {
    "load": (
        "hrl_load_metered*.csv",
        {
            "column": "mw",
            "start": datetime.date(2025, 7, 5),
            "end": datetime.date(2025, 8, 30),
            "scale": 4.5e-6,
        },
    ),
    "pv": (
        "solar_gen*.csv",
        {
            "column": "solar_generation_mw",
            "start": datetime.date(2025, 7, 5),
            "end": datetime.date(2025, 8, 30),
            "scale": 2e-5,
        },
    ),
    # August 2024, moved by 52 weeks.
    "regulation_price": (
        "reserve_market_results*.csv",
        {"column": "mcp", "filter": {"service": "REG"}, "shift_days": 364},
    ),
    # September 2024, moved so that its first day is 1 August 2025.
    "reserve_price": ("sync_reserve_price*.csv", {"column": "value", "shift_days": 334}),
    "signal": ("regd*.csv", {"column": "regd"}),
}
CASE = {
    "model": "multimarket",
    "currency": "USD",
    "horizon": {"day": datetime.date(2025, 8, 5)},
    "tariff": {"energy": 61.82, "demand": 300, "monthly_demand": 3785},
    # The downloads list no reserve events: these are the paper's bounds, with a budget of one full event.
    "uncertainty": {"reserve_use": {"lower": 0.0, "upper": 0.5, "nominal": 0.001, "budget_upper": 0.5}},
    "call": [
        {"day": datetime.date(2025, 8, 5), "start": 16},
        {"day": datetime.date(2025, 8, 22), "start": 19},
    ],
    "battery": [
        {
            "name": "bess",
            "min_mwh": 0.05,
            "max_mwh": 0.45,
            "initial_mwh": 0.25,
            "charge_mw": 0.15,
            "discharge_mw": 0.15,
            "charge_efficiency": 0.95,
            "discharge_efficiency": 0.95,
            "wear_cost": 12.5,
        }
    ],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("downloads", type=Path, help="the folder with the PJM files, at any depth")
    parser.add_argument("case", type=Path, help="the case file to write, such as pjm.toml")
    arguments = parser.parse_args()
    found = {name: sorted(arguments.downloads.rglob(pattern)) for name, (pattern, _) in SERIES.items()}
    faults = [
        f"{arguments.downloads} has {len(files)} files named {SERIES[name][0]}; it needs exactly one"
        for name, files in found.items()
        if len(files) != 1
    ]
    if arguments.case.exists() or not arguments.case.parent.is_dir():
        faults.append(f"{arguments.case} exists, or its folder doesn't; choose another name")
    if faults:
        parser.error("\n".join(faults))
    series = {name: {"file": str(files[0].resolve())} | SERIES[name][1] for name, files in found.items()}
    arguments.case.write_text(tomli_w.dumps(CASE | {"series": series}), encoding="utf-8")


if __name__ == "__main__":
    main()
