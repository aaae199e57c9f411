"""Writes the synthetic series of instances/balancing. They are seeded, and resemble no measured hours.

The paper only plots its series. Prices keep to the range that its text quotes, and shiftable demand to the
range that its tables imply.
"""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).resolve().parents[2] / "instances" / "balancing"
STEPS = np.arange(36)


def main() -> None:
    random = np.random.default_rng(2019)
    mean = 3.8 + 0.9 * np.sin(STEPS / 5) + 0.15 * random.standard_normal(len(STEPS))
    series = {
        "mean_speed": mean.round(2),
        "speed_deviation": (mean * random.uniform(0.04, 0.085, len(STEPS))).round(3),
        # An older forecast, which is by turns too high and too low.
        "forecast_kw": (2.4 * (mean - 1) + 1.5 * np.sin(2 * np.pi * STEPS / 18)).round(3),
        "shiftable_kw": random.uniform(0.5, 0.8, len(STEPS)).round(3),
        "price": random.integers(16, 29, len(STEPS)),
    }
    pd.DataFrame(series).to_csv(FOLDER / "series.csv", index_label="period")


if __name__ == "__main__":
    main()
