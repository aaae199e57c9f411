import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from cluster_cases import STORED_RUN, assert_no_worse
from scipy.sparse import csr_array, hstack

import vppdecomp
from vppdecomp import InputError
from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.violation import violation
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.state import Search
from vppdecomp.runs import plan_checkpoint
from vppdecomp.runs.runner import Listener, Output, run

ONE_MORE = Options(gap=0, bundle=1, max_iterations=1)


def resume(case, folder, options=ONE_MORE):
    notes = []
    result = run(case, options, World.alone(), Output(folder, resume=True), Listener(note=notes.append))
    return result, "\n".join(notes)


def only_checkpoints(folder):
    """The stored result, after which the folder is as a killed job leaves it."""
    stored = vppdecomp.load_result(folder)
    (folder / "summary.json").unlink()
    return stored


@pytest.mark.slow
def test_resuming_keeps_plan_bound_and_iterations(tiny, begun):
    stored = only_checkpoints(begun)
    result, notes = resume(tiny, begun)
    assert "Resuming from checkpoint 000002, at iteration 12" in notes
    assert result.summary["iterations"] == 13
    assert_no_worse(result, stored)
    assert result.progress.time.is_monotonic_increasing
    assert [entry.name for entry in sorted((begun / "checkpoints").iterdir())] == ["000002", "000003"]


def test_resuming_starts_from_the_stored_multipliers(tiny, begun):
    def multipliers(number):
        with np.load(begun / "checkpoints" / f"{number:06}" / "part-00000.npz", allow_pickle=False) as part:
            return {name: part[name] for name in part}

    before = multipliers(2)
    # With no time for an iteration, what is saved can only be what was loaded.
    resume(tiny, begun, Options("ph", gap=0, bundle=1, time_limit=1e-6))
    after = multipliers(3)
    assert np.abs(before["multipliers"]).max() > 1
    for name in ("multipliers", "rho", "center", "plan_values"):
        np.testing.assert_allclose(after[name], before[name], rtol=1e-12, atol=1e-12)


@pytest.mark.slow
def test_any_method_resumes_any_other(tiny, begun):
    earlier = only_checkpoints(begun)
    stages = [
        Options("ef", time_limit=1e-6),
        Options("ph", gap=0, oracles=False, bundle=2, max_iterations=14),
        Options("ef-split", gap=0),
        Options("ph", gap=1e-6),
    ]
    for options in stages:
        result, _ = resume(tiny, begun, options)
        assert_no_worse(result, earlier)
        earlier = only_checkpoints(begun)
    assert result.status == "gap_reached"
    assert result.objective == pytest.approx(vppdecomp.solve(tiny, method="ef", gap=0).objective)


def test_a_finished_run_is_left_as_it_is(tiny, tmp_path):
    vppdecomp.solve(tiny, method="ef", out=tmp_path)
    before = (tmp_path / "summary.json").read_bytes()
    assert "nothing to do" in resume(tiny, tmp_path, Options("ef"))[1]
    assert (tmp_path / "summary.json").read_bytes() == before


def test_another_case_is_refused_with_what_differs(tiny, begun):
    settings = tiny.settings.model_copy(
        update={"risk": tiny.settings.risk.model_copy(update={"weight": 0.5})}
    )
    other = vppdecomp.Case("other", settings, {**tiny.inputs, "wind": tiny.inputs["wind"] + 0.001})
    with pytest.raises(InputError, match=r"risk.weight was 0.4 and is now 0.5; the data of 'wind' differs"):
        resume(other, begun)
    assert vppdecomp.load_result(begun).summary["iterations"] == 12


def test_a_checkpoint_from_another_folder_is_refused(tiny, begun, tmp_path):
    other = vppdecomp.Case("other", tiny.settings, {**tiny.inputs, "wind": tiny.inputs["wind"] + 1})
    resume(other, tmp_path / "other")
    shutil.copytree(tmp_path / "other" / "checkpoints" / "000001", begun / "checkpoints" / "000003")
    with pytest.raises(InputError, match="000003 was written for another case"):
        resume(tiny, begun)


def flip(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


DAMAGE = {
    "no manifest": lambda folder: (folder / "manifest.json").unlink(),
    "empty manifest": lambda folder: (folder / "manifest.json").write_text(""),
    "a bit of the manifest": lambda folder: flip(folder / "manifest.json"),
    "no part": lambda folder: (folder / "part-00000.npz").unlink(),
    "short part": lambda folder: (folder / "part-00000.npz").write_bytes(b"PK"),
    "a bit of a part": lambda folder: flip(folder / "part-00000.npz"),
}


@pytest.mark.slow
@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_falls_back_to_the_checkpoint_before(tiny, begun, damage):
    stored = vppdecomp.load_result(begun)
    bids = stored.bids
    DAMAGE[damage](begun / "checkpoints" / "000002")
    result, notes = resume(tiny, begun)
    assert "000002 is torn or damaged" in notes and "Resuming from checkpoint 000001" in notes
    assert result.summary["iterations"] == 2
    assert (begun / "checkpoints" / "000001" / "manifest.json").exists()
    # Two iterations are worse than twelve, so the folder keeps its results.
    assert (result.objective, result.bound, result.gap) == (stored.objective, stored.bound, stored.gap)
    assert vppdecomp.load_result(begun).bids.equals(bids)


def test_with_no_sound_checkpoint_nothing_is_touched(tiny, begun):
    for folder in (begun / "checkpoints").iterdir():
        flip(folder / "part-00000.npz")
    with pytest.raises(InputError, match="no checkpoint is sound"):
        resume(tiny, begun)
    assert len(list(begun.glob("checkpoints/*/manifest.json"))) == 2


@pytest.mark.parametrize("file", ["summary.json", "bids.csv"])
def test_damaged_results_are_made_again(tiny, begun, file):
    stored = vppdecomp.load_result(begun)
    (begun / file).write_text("{") if file == "summary.json" else (begun / file).unlink()
    resume(tiny, begun)
    assert_no_worse(again := vppdecomp.load_result(begun), stored)
    assert len(again.bids) == 12


def test_a_later_format_asks_for_an_upgrade(tiny, begun, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(plan_checkpoint, "PLAN_FORMAT", 99)
        patch.setattr("vppdecomp.runs.checkpoint.POLICY_FORMAT", 99)
        resume(tiny, begun)
    with pytest.raises(InputError, match="checkpoint format 99; upgrade"):
        resume(tiny, begun)


def reformulated(tiny, change):
    """The problem of a release whose programs are `change` of today's."""
    problem = tiny.model.problem()
    return replace(problem, program=lambda leaf: change(problem.program(leaf)), price_response=None)


def reversed_with_a_spare(program):
    def turned(values, spare):
        return np.append(values[::-1], spare)

    last, spare = len(program.cost) - 1, csr_array((len(program.row_lower), 1))
    return replace(
        program,
        cost=turned(program.cost, 1.0),
        lower=turned(program.lower, 0.0),
        upper=turned(program.upper, 1.0),
        integer=turned(program.integer, False),
        matrix=csr_array(hstack([program.matrix[:, ::-1], spare])),
        shared=tuple(last - columns for columns in program.shared),
        column_names=[*list(program.column_names)[::-1], "spare"],
    )


def load(problem, folder):
    search = Search(problem, Options(), World.alone(), Clock())
    assert plan_checkpoint.load_checkpoint(folder / "checkpoints", search)
    return search


@pytest.fixture
def in_full(tiny, begun):
    """The run, with a newest checkpoint that holds a value for every column, as a model with no oracles has."""
    short = load(tiny.model.problem(), begun)
    search = Search(reformulated(tiny, lambda program: program), Options(), World.alone(), Clock())
    search.incumbent.offer_plan(short.problem.in_full(short.incumbent.plan))
    search.incumbent.offer_bounds(short.incumbent.bounds)
    search.read_duals = short.read_duals
    plan_checkpoint.save_checkpoint(begun / "checkpoints", search)
    return begun


def test_schedules_with_another_meaning_are_costed_again_and_lose_their_bound(tiny, begun):
    today = load(tiny.model.problem(), begun)
    hot = tiny.settings.model_copy(
        update={"wear": tiny.settings.wear.model_copy(update={"temperature_c": 40.0})}
    )
    dearer = load(vppdecomp.Case("hot", hot, tiny.inputs).model.problem(), begun)
    assert dearer.incumbent.bound == -np.inf
    assert today.incumbent.objective + 1e-3 < dearer.incumbent.objective < np.inf


def test_another_formulation_gets_the_plan_by_name_but_not_the_bound(tiny, in_full):
    today, problem = load(tiny.model.problem(), in_full), reformulated(tiny, reversed_with_a_spare)
    later = load(problem, in_full)
    assert np.isfinite(today.incumbent.bound) and later.incumbent.bound == -np.inf
    assert later.incumbent.objective <= today.incumbent.objective + 1e-6
    np.testing.assert_array_equal(later.read_duals().multipliers, today.read_duals().multipliers)
    for leaf, solution in enumerate(later.incumbent.plan.solutions):
        program, before = problem.program(leaf), tiny.model.problem().program(leaf)
        assert violation(program, solution) < 1e-6
        bids = today.problem.in_full(today.incumbent.plan).solutions[leaf][before.shared_columns]
        np.testing.assert_allclose(solution[program.shared_columns], bids, atol=1e-9)


@pytest.mark.parametrize(
    "change",
    [
        lambda program: replace(program, column_names=[f"new {name}" for name in program.column_names]),
        lambda program: replace(
            program, row_lower=program.row_lower + 1e6, row_upper=program.row_upper + 1e6
        ),
    ],
    ids=["other names", "other limits"],
)
def test_a_plan_that_fits_no_more_is_refused(tiny, in_full, change):
    with pytest.raises(InputError, match=r"written by vppdecomp .* another formulation"):
        load(reformulated(tiny, change), in_full)


@pytest.mark.slow
def test_a_run_folder_of_format_1_opens_whole_and_resumes(tmp_path):
    """Never write this folder again: it stands for those that users have."""
    folder = shutil.copytree(STORED_RUN, tmp_path / "run")
    assert json.loads((folder / "checkpoints" / "000001" / "manifest.json").read_text())["format"] == 1
    stored = vppdecomp.load_result(folder)
    assert (stored.summary["format"], stored.summary["ranks"], stored.status) == (1, 2, "iteration_limit")
    assert list(stored.progress.step)[-1] == "end"
    audit = stored.case.model.audit(dict(stored.tables), World.alone())
    assert not audit.faults and audit.objective == pytest.approx(stored.objective)

    (folder / "summary.json").unlink()
    result, notes = resume(stored.case, folder, Options("ph", time_limit=1e-6))
    assert "Resuming from checkpoint 000001, at iteration 3" in notes
    assert result.objective >= stored.objective - 1e-6
    assert resume(stored.case, folder, Options("ef", gap=0))[0].bound <= stored.bound
