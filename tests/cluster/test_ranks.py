"""One job of three real ranks, which solves on 1, 2 and 3 of them."""

import json
import sys
from itertools import pairwise
from pathlib import Path

import pytest
from cluster_cases import STORED_RUN, WatchedJob
from support import INSTANCES

from vppdecomp.cluster import launch

pytestmark = pytest.mark.slow


def test_three_ranks(tmp_path):
    script = Path(__file__).with_name("on_three_ranks.py")
    line = launch.launch_line(3, [sys.executable, script, tmp_path, STORED_RUN, INSTANCES / "vpp"])
    environment = {
        name: value for name, value in launch.launch_environment().items() if "THREADS" not in name
    }
    with WatchedJob(line, environment) as job:
        assert job.finish() == 0, job.errors
    seen = [json.loads((tmp_path / f"{rank}.json").read_text()) for rank in range(3)]

    for name in ("oracles", "oracles and risk", "programs"):
        alone, *shared = seen[0][name]
        assert shared == [pytest.approx(alone, rel=1e-9)] * 2, name

    for (objective, bound, _), (later_objective, later_bound, _) in pairwise(seen[0]["resumed"]):
        assert objective - 1e-7 <= later_objective <= later_bound <= bound + 1e-7
    assert [iterations for *_, iterations in seen[0]["resumed"]] == [4, 5, 6, 7, 7]

    assert [rank["signal"] for rank in seen] == ["interrupted"] * 3
    told = "rank 2 failed: ZeroDivisionError: division by zero"
    assert [rank["error"] for rank in seen] == [told, told, "division by zero"]
    assert [rank["afterwards"] for rank in seen] == ["gap_reached"] * 3
    assert {threads for rank in seen for threads in rank["threads"]} == {1}
