"""Made-up records of a benchmark, for tests of the arithmetic and the pages that follow from them."""


def record(method, seconds, *, case="plant", scenarios=100, ranks=2, repeat=1, **changes):
    return {
        "case": case,
        "model": "vpp",
        "sense": "max",
        "scenarios": scenarios,
        "shared_variables": 240,
        "method": method,
        "ranks": ranks,
        "processes": ranks,
        "repeat": repeat,
        "status": "gap_reached",
        "seconds": seconds,
        "objective": 1000.0,
        "bound": 1000.9,
        "gap": 0.0009,
        "audited": True,
        "iterations": 20,
        "peak_rank_bytes": 2e8,
        "start_seconds": 1.0,
        "build_seconds": 0.5,
        "solve_seconds": seconds - 2.0,
        "communicate_seconds": 0.1,
        "wait_seconds": 0.2,
        "store_seconds": 0.2,
        "collective_calls": 1000,
        "reduced_bytes": 1e6,
        "note": "",
        "progress": [
            [0.4 * seconds, None, 1100.0, None],
            [0.5 * seconds, 990.0, 1020.0, 0.03],
            [0.7 * seconds, 999.0, 1004.0, 0.005],
            [0.9 * seconds, 1000.0, 1000.9, 0.0009],
        ],
    } | changes
