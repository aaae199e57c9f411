"""What we rely on in mpi-sppy's private interface, and the guards that need no ranks."""

import os
import subprocess
import sys
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from wheel_problems import linked_storage

from vppdecomp.engine.hedging.spokes.clock import WheelClock
from vppdecomp.engine.hedging.spokes.nodes import NamedTree
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.sppy import import_quietly

cylinders = import_quietly("vppdecomp.engine.hedging.spokes.cylinders")
sputils = import_quietly("mpisppy.utils.sputils")

QUIET = """
from vppdecomp.engine.sppy import import_quietly, silenced
import_quietly('mpisppy.utils.xhat_eval')
from mpisppy import global_toc
with silenced():
    global_toc('ours')
global_toc('theirs')
"""


@pytest.mark.slow
def test_even_with_no_mpi_it_imports_quietly_spares_files_and_is_left_as_it_was(tmp_path):
    (tmp_path / "xhateval.log").write_text("the user's")
    environment = os.environ | {"MPI4PY_LIBMPI": str(tmp_path / "absent")}
    done = subprocess.run(
        [sys.executable, "-c", QUIET], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert [line.split()[-1] for line in done.stdout.splitlines()] == ["theirs"]
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"xhateval.log": "the user's"}


def test_every_method_that_we_replace_is_still_one_of_its_own():
    ours = {"share", "solve_scenario", "read", "read_one", "write", "write_one", "_write_rho"}
    classes = [
        found for found in vars(cylinders).values() if getattr(found, "__module__", "") == cylinders.__name__
    ]
    checked = 0
    for kind in classes:
        theirs = [base for base in getattr(kind, "__mro__", ()) if base.__module__.startswith("mpisppy")]
        for base in set(kind.__mro__) - set(theirs) - {object} if theirs else ():
            for name in {name for name, value in vars(base).items() if callable(value)} - ours:
                assert any(hasattr(one, name) for one in theirs), f"{kind.__name__}.{name}"
                checked += 1
    assert checked > 30


def test_no_scenario_is_lost_where_its_own_split_loses_one():
    names = [f"scenario{number}" for number in range(15)]
    assert sum(map(len, sputils._ScenTree(None, names).scen_names_to_ranks(11)[1])) == 14
    dealt = []
    for rank in range(11):
        world = World(Mock(Get_rank=lambda rank=rank: rank, Get_size=lambda: 11))
        opt = Mock(all_scenario_names=names, share=Mock(layout=SimpleNamespace(owned=world.share(15))))
        cylinders._Plugged._calculate_scenario_ranks(opt)
        dealt += opt.local_scenario_names
    assert sorted(dealt) == sorted(names)


def test_an_unbalanced_tree_gets_its_names_and_the_probabilities_of_its_scenarios():
    tree = linked_storage().tree
    named = NamedTree(tree.nodes, tree.probabilities)
    theirs = sputils._ScenTree(named.node_names, [f"scenario{leaf}" for leaf in range(7)])
    spans = {node.name: range(node.scenfirst, node.scenlast + 1) for node in theirs.nonleaves}
    assert [node.name for node in named.path(6)] == ["ROOT", "ROOT_1", "ROOT_1_1"]
    for leaf in range(7):
        path = named.path(leaf)
        assert all(leaf in spans[node.name] for node in path)
        masses = [tree.probabilities[spans[node.name]].sum() for node in path]
        assert np.cumprod([node.probability for node in path]) == pytest.approx(masses)


def test_a_rank_in_a_solve_keeps_calling_mpi_so_that_its_window_can_be_read():
    comm = Mock(Iprobe=Mock(return_value=False))
    clock = WheelClock(Clock(), comm)
    assert not any(clock.expired for _ in range(50))
    assert comm.Iprobe.call_count >= 50
