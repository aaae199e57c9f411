"""Writes the synthetic series of instances/aggregated. They are seeded, and resemble no measured day."""

import numpy as np
from throughput import market_day, wander, write

if __name__ == "__main__":
    random = np.random.default_rng(2022)
    hourly, five_minute = market_day(random)
    five_minute = five_minute.rename(columns={"real_time": "up", "regulation": "down"})
    five_minute["wind_mw"] = 5 / (1 + np.exp(-0.9 * wander(random, 288, 0.985)))
    write("aggregated", hourly, five_minute)
