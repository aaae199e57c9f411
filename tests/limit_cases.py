"""Small seeded cases of each model, in which every limit is held in check by some other."""

import numpy as np
import pandas as pd
from plants import LEAD_ACID, UNIT, plant


def _series(values):
    return pd.DataFrame({"value": values})


def _battery(random):
    powers = dict(zip(("charge_mw", "discharge_mw"), random.uniform(1, 3, 2), strict=True))
    losses = dict(zip(("charge_efficiency", "discharge_efficiency"), random.uniform(0.8, 1, 2), strict=True))
    return {"min_mwh": 1.0, "max_mwh": random.uniform(4, 7), "initial_mwh": 2.0, **powers, **losses}


def _vpp(random):
    fleet = {key: value for key, value in LEAD_ACID.items() if key != "chemistry"}
    return plant(
        random.integers(1000),
        periods=3,
        shape=(1, 2, 0),
        thermal=[UNIT | {"start_stop_mw": 8.0, "fuel": UNIT["fuel"] | {"quadratic": 0.0}}],
        battery=[fleet | {"wear_cost_per_mwh": 5.0, "rated_kwh": 1e31, "initial_kwh": 10.0}],
        grid={"export_mw": 18.0, "import_mw": 2.0},
        market={"curtailment": True},
    )


def _balancing(random):
    battery = {"name": "b", "max_kwh": 0.2, "initial_kwh": 0.1, "charge_kw": 1.5, "discharge_kw": 1.5}
    return {
        "model": "balancing",
        "horizon": {"periods": 4},
        "tree": {"leaves": 3},
        "wind": {"mean_speed": _series(random.uniform(2, 5.5, 4)), "speed_deviation": 0.6},
        "turbine": {"rated_kw": 12, "cut_in_speed": 1, "rated_speed": 6, "cut_out_speed": 8},
        "market": {
            "price": _series(random.uniform(1e4, 3e4, 4)),
            "discharge_while_spilling": bool(random.integers(2)),
        },
        "demand": {"shiftable_kw": 0.8, "compare": False},
        "battery": [battery | {"ramp_kw_per_minute": 0.1, "charge_efficiency": 0.9}],
    }


def _throughput(random):
    return {
        "model": "throughput",
        "horizon": {"step_hours": 0.5, "real_time_minutes": 15},
        "prices": {
            "day_ahead": _series(random.normal(15, 30, 3)),
            "real_time": _series(random.normal(15, 30, 6)),
            "regulation": _series(random.normal(5, 5, 6)),
        },
        "market": {"regulation": True, "regulation_direction": random.choice(["period", "step"]).item()},
        "lifetime": {"years": 5, "days_per_year": 1, "annual_fade": 0.02, "throughput_mwh": 130},
        "battery": [_battery(random)],
    }


def _aggregated(random):
    return {
        "model": "aggregated",
        "horizon": {"step_hours": 0.5, "real_time_minutes": 15},
        "prices": {
            "day_ahead": _series(random.normal(15, 25, 4)),
            "reserve": _series(random.normal(12, 6, 4)),
            "up": _series(random.normal(15, 30, 8)),
            "down": _series(random.normal(5, 10, 8)),
        },
        "market": {"deployment": random.choice(["none", "down", "up", "directional"]).item()},
        "uncertainty": {"deployment": 0.3, "wind": 0.2},
        "battery": [_battery(random) | {"min_discharge_mw": 0.5}],
        "wind": [{"output_mw": _series(random.uniform(1, 4, 8))}],
    }


def _multimarket(random):
    def dated(values):
        stamps = pd.date_range("2030-01-01", "2030-01-09", periods=len(values) + 1)[:-1]
        return pd.DataFrame({"time": stamps, "value": values})

    ranges = {"load": (3, 6), "pv": (0, 2), "signal": (-1, 1), "reserve_use": (0, 0.4)}
    ranges |= {"regulation_price": (15, 40), "reserve_price": (0, 25)}
    return {
        "model": "multimarket",
        "horizon": {"step_hours": 6, "signal_seconds": 21600},
        "series": {name: dated(random.uniform(*ends, 32)) for name, ends in ranges.items()},
        "tariff": {"energy": 60, "demand": 300},
        "battery": [_battery(random) | {"wear_cost": 2.0}],
    }


MAKERS = {
    "vpp": _vpp,
    "balancing": _balancing,
    "throughput": _throughput,
    "aggregated": _aggregated,
    "multimarket": _multimarket,
}


def limit_case(model, seed):
    return MAKERS[model](np.random.default_rng(seed))
