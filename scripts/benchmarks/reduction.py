"""Times fast-forward selection on seeded synthetic days, and reports its peak memory and distance.

python scripts/benchmarks/reduction.py [--scenarios 10000] [--keep 100] [--values 72]
"""

import argparse
import resource
import sys
import time

import numpy as np

from vppdecomp.scenarios.reduction import fast_forward, redistribute


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=10_000)
    parser.add_argument("--keep", type=int, default=100)
    parser.add_argument("--values", type=int, default=72, help="in each scenario: 24 hours of three series")
    options = parser.parse_args()
    random = np.random.default_rng(0)
    days = random.standard_normal((options.scenarios, options.values))
    for hour in range(1, options.values):
        days[:, hour] = 0.95 * days[:, hour - 1] + np.sqrt(1 - 0.95**2) * days[:, hour]
    probabilities = random.dirichlet(np.full(options.scenarios, 5.0))

    start = time.perf_counter()
    reduction = fast_forward(days, probabilities, options.keep)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    by_chance = redistribute(days, probabilities, np.arange(len(reduction.kept)))
    print(f"{options.scenarios:,} scenarios of {options.values} values reduced to {len(reduction.kept):,}")
    print(f"time         {seconds:.2f} s")
    print(f"peak memory  {peak / 1e9:.2f} GB, for the whole process")
    print(f"distance     {reduction.distance:.4f}; a random choice gives {by_chance.distance:.4f}")


if __name__ == "__main__":
    main()
