"""Writes the synthetic history of instances/vpp-history. It is seeded, and resembles no measured day."""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).resolve().parents[2] / "instances" / "vpp-history"
STAMPS = pd.date_range("2030-05-01", "2030-06-30 23:00", freq="h", name="time")
HOURS = STAMPS.hour.to_numpy()


def drift(random: np.random.Generator, memory: float) -> np.ndarray:
    """Standard normal noise in which each hour remembers the one before."""
    noise = random.standard_normal(len(STAMPS))
    for hour in range(1, len(noise)):
        noise[hour] = memory * noise[hour - 1] + np.sqrt(1 - memory**2) * noise[hour]
    return noise


def bump(middle: float, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((HOURS - middle) / width) ** 2)


def main(folder: Path = FOLDER) -> None:
    random = np.random.default_rng(2030)
    wind = 10.2 / (1 + np.exp(0.6 - 1.2 * drift(random, 0.97)))
    daylight = np.clip(np.sin(np.pi * (HOURS - 5) / 15), 0, None) ** 1.5
    pv = 10 * daylight / (1 + np.exp(-0.5 - drift(random, 0.95)))
    demand = (75 + 40 * bump(8, 1.5) + 85 * bump(20, 1.8)) * np.where(STAMPS.day_of_week < 5, 1, 0.8)
    # Wind and sun push the price down, on some days below zero.
    price = demand * np.exp(0.18 * drift(random, 0.96)) - 3 * wind - 7 * pv + 8 * drift(random, 0.7)
    pd.DataFrame({"price [EUR/MWh]": price.round(2)}, STAMPS).to_csv(
        folder / "prices.csv", date_format="%Y-%m-%d %H:%M"
    )
    pd.DataFrame({"wind [MW]": wind.round(2), "pv [MW]": pv.round(2)}, STAMPS).to_csv(
        folder / "generation.csv", date_format="%Y-%m-%d %H:%M"
    )


if __name__ == "__main__":
    main()
