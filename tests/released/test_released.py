"""What each release stored still opens, reports and resumes, and what it offered is still offered."""

import ast
import json
import shutil
import tarfile
from pathlib import Path

import pandas as pd
import pytest
from plants import assert_brackets
from released_work import RUNS, STUDIES, case_of, interface

import vppdecomp
from vppdecomp.engine.options import read_gap
from vppdecomp.report import page

HERE = Path(__file__).parent
RELEASES = ["0.1.0", "65870a3"]


@pytest.fixture(scope="module", params=RELEASES)
def offered(request):
    return json.loads((HERE / f"{request.param}.json").read_text())


@pytest.fixture(scope="module", params=RELEASES)
def unpacked(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(HERE / f"{request.param}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture
def stored(unpacked, monkeypatch):
    """Tests only read it, and resume copies. Pages are composed in full, but their charts are not rendered."""
    monkeypatch.chdir(unpacked)
    monkeypatch.setattr(page, "render", lambda figure, kind: b"<svg/>")


def numbers(figures, place=""):
    if isinstance(figures, dict):
        return {key: n for name, one in figures.items() for key, n in numbers(one, f"{place}.{name}").items()}
    return {place: figures} if isinstance(figures, int | float) else {}


@pytest.mark.slow
@pytest.mark.parametrize(
    "folder", [*(f"runs/{run}" for run in RUNS), *(f"studies/{study}" for study in STUDIES)]
)
def test_a_folder_opens_whole_and_reports(stored, tmp_path, folder):
    opened = (vppdecomp.load_result if folder.startswith("runs") else vppdecomp.load_study)(folder)
    files = {file.stem for pattern in ("*.csv", "*.parquet") for file in Path(folder).glob(pattern)}
    assert files - {"progress"} <= {name for name, table in opened.tables.items() if len(table.columns)}
    name = opened.summary["case"] or "farmer"
    assert name in vppdecomp.write_report(folder, tmp_path / "report.html").read_text()
    assert "<table>" in opened._repr_html_()


@pytest.mark.slow
@pytest.mark.parametrize("run", sorted(RUNS.keys() - {"vpp-infeasible"}))
def test_a_run_resumes_from_its_checkpoint_alone(stored, tmp_path, run):
    before, folder = vppdecomp.load_result(f"runs/{run}"), shutil.copytree(f"runs/{run}", tmp_path / "run")
    (folder / "summary.json").unlink()  # as if the job had been killed
    options = RUNS[run][2] | {"layout": "flat", "ranks": None}
    options |= {"max_iterations": 3} if "max_iterations" in options else {}
    after = vppdecomp.solve(case_of(run), out=folder, resume=True, **options)
    sign = 1 if before.summary["sense"] == "max" else -1
    assert sign * after.objective >= sign * before.objective - 1e-7 * abs(before.objective)
    assert after.summary["iterations"] >= before.summary["iterations"]
    assert set(before.tables) <= set(after.tables)
    for name, table in before.tables.items():
        assert set(table) <= set(after.tables[name]), name
    optimum = vppdecomp.solve(before.case, method="ef", gap=0).objective
    assert_brackets(before, optimum)
    assert_brackets(after, optimum)


@pytest.mark.slow
def test_the_multipliers_of_a_checkpoint_are_taken_up(stored, tmp_path):
    folder, steps = shutil.copytree("runs/smps", tmp_path / "run"), []
    vppdecomp.solve(case_of("smps"), out=folder, resume=True, method="ph", gap=1e-4, progress=steps.append)
    assert steps[0].iteration >= 2 and steps[0].bound >= vppdecomp.load_result("runs/smps").bound
    assert vppdecomp.load_result(folder).objective == pytest.approx(-108390, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("study", sorted(STUDIES.keys() - {"bench"}))
def test_a_study_resumes_with_its_points(stored, tmp_path, study):
    before, points = vppdecomp.load_study(f"studies/{study}"), []
    folder = shutil.copytree(before.folder, tmp_path / "study")
    (folder / "study.json").unlink()
    after = STUDIES[study](out=folder, resume=True, progress=points.append)
    assert [point.resumed for point in points] == [True] * len(list(before.folder.glob("points/*")))
    old, new = numbers(before.figures), numbers(after.figures)
    assert {key: new.get(key) for key in old} == pytest.approx(old, abs=1e-6)
    assert set(before.tables) <= set(after.tables)


def test_a_benchmark_is_not_mixed_with_timings_of_other_software(stored, tmp_path, monkeypatch):
    folder = shutil.copytree("studies/bench", tmp_path / "study")
    monkeypatch.setattr("vppdecomp.api.bench.describe_software", lambda: {"vppdecomp": "later"})
    with pytest.raises(vppdecomp.InputError, match="versions was"):
        STUDIES["bench"](out=folder, resume=True)
    assert len(vppdecomp.load_study(folder).runs) == 2


def test_a_stored_study_goes_on_beside_new_points(stored, tmp_path):
    folder, points = shutil.copytree("studies/sweep", tmp_path / "study"), []
    vary = {"risk.weight": [0, 0.5, 1]}
    study = vppdecomp.sweep(
        "cases/vpp", vary, keep_runs=True, out=folder, resume=True, progress=points.append
    )
    assert [point.resumed for point in points] == [True, True, False]
    assert study.points["objective"].is_monotonic_increasing


def test_stored_scenarios_are_a_case(stored):
    price = vppdecomp.load_case("scenarios").inputs["price"]
    assert price.to_numpy() == pytest.approx(pd.read_csv("scenarios/price.csv", index_col=0).to_numpy())


def test_calls_written_for_the_release_still_bind(offered):
    now = interface()
    for name, members in offered["classes"].items():
        assert set(members) <= set(now["classes"][name]), name
    for name, before in offered["functions"].items():
        parameters = now["functions"][name]
        assert {key: parameters.get(key) for key in before} == before, name
        positional = [key for key, (kind, _) in before.items() if kind != "KEYWORD_ONLY"]
        assert list(parameters)[: len(positional)] == positional, name
        assert not [key for key in parameters.keys() - before.keys() if "_empty" in parameters[key][1]], name


def test_command_lines_written_for_the_release_still_parse(offered):
    now = interface()["commands"]
    for gap in (now["bench"]["--gap"], offered["commands"]["bench"]["--gap"]):
        gap["default"] = repr(read_gap(ast.literal_eval(gap["default"])))  # 0.1% is 0.001
    for name, before in offered["commands"].items():
        assert {flag: now[name].get(flag) for flag in before} == before, name
        assert not [flag for flag in now[name].keys() - before.keys() if now[name][flag]["required"]], name
