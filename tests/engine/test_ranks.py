"""Real MPI ranks: uneven splits, idle ranks and load balancing."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from vppdecomp.cluster.launch import launch_environment, launch_line

pytestmark = pytest.mark.slow


def on_ranks(ranks):
    command = launch_line(ranks, [sys.executable, str(Path(__file__).with_name("on_ranks.py"))])
    done = subprocess.run(command, env=launch_environment(), capture_output=True, text=True, timeout=240)
    assert done.returncode == 0 and all(line.startswith("Compiling") for line in done.stderr.splitlines())
    return json.loads(done.stdout)


def test_three_ranks_share_the_work_and_agree_with_one():
    one, three = on_ranks(1), on_ranks(3)
    for name, alone in one.items():
        assert (three[name]["objective"], three[name]["bound"]) == pytest.approx(
            (alone["objective"], alone["bound"]), rel=1e-7
        ), name
        assert sum(three[name]["rows"]) == sum(alone["rows"])
    assert three["failed"]["status"] == "stalled" and "rank 2 ran out of memory" in three["failed"]["message"]
    assert three["few ph"]["rows"] == [1, 1, 0]
    assert three["own"]["built"] == [[0, 3, 6, 9], [1, 4, 7], [2, 5, 8]]
    assert three["own"]["rows"] == [4, 3, 3]
    assert three["moved general"]["moves"] > 0
