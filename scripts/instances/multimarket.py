"""Writes the synthetic series of instances/multimarket. They are seeded, and resemble no measured month."""

import numpy as np
import pandas as pd
from throughput import INSTANCES, wander

FOLDER = INSTANCES / "multimarket"
DAYS = 28 + 29


def hourly(random: np.random.Generator) -> pd.DataFrame:
    stamps = pd.date_range("2030-06-03", periods=24 * DAYS, freq="h", name="time")
    hour, count = stamps.hour.to_numpy(), len(stamps)
    afternoon = np.exp(-(((hour - 17) / 4.5) ** 2))
    daylight = np.clip(np.sin(np.pi * (hour - 5) / 15), 0, None) ** 1.5
    heat = 1 + 0.06 * wander(random, count, 0.98)
    columns = {
        "load_mw": ((0.3 + 0.3 * afternoon) * heat + 0.008 * wander(random, count, 0.5)).round(4),
        "pv_mw": (0.2 * daylight / (1 + np.exp(-1.2 - wander(random, count, 0.93)))).round(4),
        "regulation_price": ((14 + 16 * afternoon) * np.exp(0.35 * wander(random, count, 0.7))).round(2),
        "reserve_price": ((0.8 + 6 * afternoon) * np.exp(0.6 * wander(random, count, 0.7))).round(2),
        "reserve_use": ((random.random(count) < 0.008) * random.uniform(0.1, 0.4, count)).round(2),
    }
    return pd.DataFrame(columns, index=stamps)


def signal(random: np.random.Generator) -> pd.Series:
    """A day of a fast signal that is pulled back toward zero net energy."""
    noise = pd.Series(wander(random, 43200, 0.993)).ewm(span=12).mean()
    values = (0.85 * (noise - 0.8 * noise.ewm(span=900).mean())).clip(-1, 1)
    return values.round(2).rename("signal") + 0.0


if __name__ == "__main__":
    random = np.random.default_rng(2023)
    hourly(random).to_csv(FOLDER / "hourly.csv", date_format="%Y-%m-%d %H:%M")
    signal(random).to_csv(FOLDER / "signal.csv", index=False)
