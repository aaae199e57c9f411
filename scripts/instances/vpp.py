"""Writes the synthetic series of instances/vpp. They are seeded, and resemble no measured day."""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).resolve().parents[2] / "instances" / "vpp"
HOURS = np.arange(24)
DAYS = 5


def drift(random: np.random.Generator, memory: float) -> np.ndarray:
    """Standard normal noise in which each hour remembers the one before."""
    noise = random.standard_normal((DAYS, len(HOURS)))
    for hour in HOURS[1:]:
        noise[:, hour] = memory * noise[:, hour - 1] + np.sqrt(1 - memory**2) * noise[:, hour]
    return noise


def bump(middle: float, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((HOURS - middle) / width) ** 2)


def main() -> None:
    random = np.random.default_rng(2016)
    shape = 60 + 45 * bump(8, 1.5) + 85 * bump(19, 1.8)
    price = shape * random.uniform(0.8, 1.25, (DAYS, 1)) - random.uniform(5, 80, (DAYS, 1)) * bump(13, 2.2)
    daylight = np.clip(np.sin(np.pi * (HOURS - 5.5) / 14), 0, None) ** 1.5
    series = {
        "price": (price + 7 * drift(random, 0.8)).round(2),
        "wind": (10.2 / (1 + np.exp(0.5 - 1.1 * drift(random, 0.95)))).round(3),
        "pv": (10 * daylight / (1 + np.exp(-0.4 - drift(random, 0.9)))).round(3),
    }
    for name, values in series.items():
        table = pd.DataFrame(values.T, columns=[f"synthetic-{day + 1}" for day in range(DAYS)])
        table.to_csv(FOLDER / f"{name}.csv", index_label="period")


if __name__ == "__main__":
    main()
