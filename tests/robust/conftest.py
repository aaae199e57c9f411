"""Small seeded cases of each robust model."""

import numpy as np
import pandas as pd
import pytest

from vppdecomp import make_case


def _series(values):
    return pd.DataFrame({"value": np.asarray(values, dtype=float)})


def _battery(random):
    return {
        "name": "b",
        "min_mwh": 1.0,
        "max_mwh": random.uniform(4, 7),
        "initial_mwh": random.uniform(1, 3),
        "charge_mw": random.uniform(1, 3),
        "discharge_mw": random.uniform(1, 3),
        "charge_efficiency": random.uniform(0.8, 1),
        "discharge_efficiency": random.uniform(0.8, 1),
    }


@pytest.fixture(scope="session")
def throughput_case():
    """Four half hours of three steps, with prices of both signs."""

    def make(seed=0, overrides=None):
        random = np.random.default_rng(seed)
        settings = {
            "model": "throughput",
            "horizon": {"step_hours": 0.5, "real_time_minutes": 10},
            "prices": {
                "day_ahead": _series(random.normal(15, 30, 4)),
                "real_time": _series(random.normal(15, 30, 12)),
                "regulation": _series(random.normal(5, 5, 12)),
            },
            "market": {"regulation": True},
            "uncertainty": {"day_ahead": 0.1, "real_time": 0.3},
            "lifetime": {"years": 5, "interest_rate": 0.04, "annual_fade": 0.02, "throughput_mwh": 20000},
            "battery": [_battery(random)],
        }
        return make_case(settings).with_overrides(overrides or {})

    return make


@pytest.fixture(scope="session")
def aggregated_case():
    """Four half hours of two steps, with prices of both signs."""

    def make(seed=0, overrides=None):
        random = np.random.default_rng(seed)
        settings = {
            "model": "aggregated",
            "horizon": {"step_hours": 0.5, "real_time_minutes": 15},
            "prices": {
                "day_ahead": _series(random.normal(15, 25, 4)),
                "reserve": _series(random.normal(12, 6, 4)),
                "up": _series(random.normal(15, 30, 8)),
                "down": _series(random.normal(5, 10, 8)),
            },
            "uncertainty": {"deployment": 0.3, "wind": 0.2},
            "battery": [_battery(random) | {"marginal_cost": 2.0}],
            "wind": [{"name": "w", "output_mw": _series(random.uniform(1, 4, 8)), "marginal_cost": 3.0}],
        }
        return make_case(settings).with_overrides(overrides or {})

    return make


@pytest.fixture(scope="session")
def microgrid_series():
    """Eight days from 1 January 2030, each of eight periods of three hours with six samples of the signal."""

    def make(seed=0):
        random = np.random.default_rng(seed)

        def dated(values):
            stamps = pd.date_range("2030-01-01", "2030-01-09", periods=len(values) + 1)[:-1]
            return pd.DataFrame({"time": stamps, "value": values})

        shape = np.tile([0, 0, 1, 2, 3, 4, 3, 1], 8)
        return {
            "load": dated(0.3 + 0.06 * shape + random.uniform(0, 0.05, 64)),
            "pv": dated(np.tile([0, 0, 1, 2, 2, 1, 0, 0], 8) * random.uniform(0.02, 0.06, 64)),
            "signal": dated(random.uniform(-1, 1, 384)),
            "reserve_use": dated((random.random(64) < 0.15) * random.uniform(0.1, 0.4, 64)),
            "regulation_price": dated(random.uniform(15, 40, 64)),
            "reserve_price": dated(np.tile(random.uniform(0, 25, 8), 8)),
        }

    return make


@pytest.fixture(scope="session")
def multimarket_case(microgrid_series):
    def make(seed=0, overrides=None):
        settings = {
            "model": "multimarket",
            "horizon": {"step_hours": 3, "signal_seconds": 1800, "day": "2030-01-08"},
            "series": microgrid_series(seed),
            "tariff": {"energy": 60, "demand": 300, "monthly_demand": 3785},
            "rule": {"charge_hours": [3, 9], "discharge_hours": [15, 21]},
            "battery": [
                {
                    "name": "b",
                    "min_mwh": 0.1,
                    "max_mwh": 1.1,
                    "initial_mwh": 0.6,
                    "charge_mw": 0.15,
                    "discharge_mw": 0.15,
                    "charge_efficiency": 0.95,
                    "discharge_efficiency": 0.9,
                    "wear_cost": 12.5,
                }
            ],
        }
        return make_case(settings).with_overrides(overrides or {})

    return make
