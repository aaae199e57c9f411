"""Small seeded `vpp` cases."""

import numpy as np
import pandas as pd

import vppdecomp

LEAD_ACID = {
    "name": "lead-acid",
    "chemistry": "lead-acid",
    "count": 500,
    "rated_kwh": 28.3,
    "min_kwh": 2.83,
    "max_kwh": 25.47,
    "initial_kwh": 2.83,
    "charge_kw": 5.66,
    "discharge_kw": 5.66,
    "charge_efficiency": 0.914,
    "discharge_efficiency": 0.914,
    "capital_cost": 2716.8,
    "rated_depth": 0.8,
    "rated_cycles": 1000,
}
NIMH = LEAD_ACID | {"name": "nimh", "chemistry": "nimh", "initial_kwh": 20.0, "capital_cost": 1500.0}
LITHIUM = LEAD_ACID | {
    "name": "lithium",
    "chemistry": "table",
    "cycle_life": {"depth": [0.2, 0.8], "cycles": [30000, 5000]},
    "initial_kwh": 14.0,
    "final_kwh": 12.0,
}
UNIT = {
    "name": "unit",
    "min_mw": 3.5,
    "max_mw": 16.0,
    "ramp_mw_per_hour": 8.0,
    "min_up_hours": 2,
    "min_down_hours": 2,
    "fuel": {"quadratic": 0.03, "linear": 6.05, "constant": 40.53, "startup": 20.14, "price": 8.0},
}


def series(values, prefix):
    return pd.DataFrame(values, columns=[f"{prefix}{column}" for column in range(np.shape(values)[1])])


def plant(seed=0, periods=6, shape=(2, 2, 2), **settings):
    random = np.random.default_rng(seed)
    prices = random.normal(70, 60, (periods, 1)) + random.normal(0, 30, (periods, shape[0]))
    scenarios = {"price": series(prices.round(-1), "p")}  # rounded, so that curves meet equal prices
    for name, count in zip(("wind", "pv"), shape[1:], strict=True):
        if count:
            scenarios[name] = series(random.uniform(0, 8, (periods, count)), name)
    scenarios |= settings.pop("scenarios", {})
    return {"model": "vpp", "scenarios": scenarios, "thermal": [UNIT], "battery": [LEAD_ACID]} | settings


def small_case(*arguments, **settings):
    return vppdecomp.make_case(plant(*arguments, **settings))


def assert_brackets(result, optimum):
    """`result` has a plan that is no better than the optimum, and a bound that is no worse."""
    sign, slack = 1 if result.summary["sense"] == "max" else -1, 1e-6 * (10 + abs(optimum))
    assert sign * result.objective <= sign * optimum + slack
    assert sign * result.bound >= sign * optimum - slack
