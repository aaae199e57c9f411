"""The quick version of scripts/trials/faults.py."""

import signal

import cluster_cases  # noqa: F401  (it puts scripts/trials on the path)
import faults
import pytest


@pytest.mark.slow
def test_killed_and_stopped_jobs_resume(tmp_path, capsys):
    chosen = [
        faults.Fault("checkpoint", signal.SIGKILL, "one rank", ranks=2, chance=0.9),
        faults.Fault("checkpoint", signal.SIGTERM, "command", ranks=1, chance=0.5),
    ]
    faults.run_faults(chosen, tmp_path)
    assert "All 2 resumes ended with a valid bracket" in capsys.readouterr().out


def test_the_full_draw_is_seeded_and_has_both_signals_in_every_moment():
    drawn = list(faults.draw(30, seed=1))
    assert len(drawn) == 30 and drawn == list(faults.draw(30, seed=1))
    assert len({(fault.moment, fault.signal) for fault in drawn}) == 2 * len(set(faults.MOMENTS))
