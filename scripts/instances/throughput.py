"""Writes the synthetic series of instances/throughput. They are seeded, and resemble no measured day."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

INSTANCES = Path(__file__).resolve().parents[2] / "instances"


def wander(random: np.random.Generator, length: int, memory: float) -> np.ndarray:
    """Standard normal noise in which each value remembers the one before."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.standard_normal(length))


def market_day(random: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Hourly and five-minute prices of a winter day with a morning and an evening peak."""
    hours = np.arange(24)
    peaks = 9 * np.exp(-(((hours - 8) / 2.2) ** 2)) + 19 * np.exp(-(((hours - 18) / 2.4) ** 2))
    day_ahead = 24 + peaks + 1.5 * wander(random, 24, 0.7)
    regulation = 6.5 + 0.2 * peaks + wander(random, 24, 0.6)
    spikes = (random.random(288) < 0.02) * random.uniform(-45, 70, 288)
    five_minute = {
        "real_time": day_ahead.repeat(12) + 7 * wander(random, 288, 0.9) + spikes,
        "regulation": np.maximum(regulation.repeat(12) + 2 * wander(random, 288, 0.8), 0),
    }
    return pd.DataFrame({"day_ahead": day_ahead, "reserve": regulation}), pd.DataFrame(five_minute)


def write(model: str, hourly: pd.DataFrame, five_minute: pd.DataFrame) -> None:
    hourly.round(2).to_csv(INSTANCES / model / "hourly.csv", index_label="period")
    five_minute.round(2).to_csv(INSTANCES / model / "five_minute.csv", index_label="step")


if __name__ == "__main__":
    hourly, five_minute = market_day(np.random.default_rng(2021))
    write("throughput", hourly[["day_ahead"]], five_minute)
