"""Real processes, on Birge and Louveaux's farmer, whose published optimum is a profit of 108,390."""

import json
import shutil
from pathlib import Path

import pytest
from support import INSTANCES
from typer.testing import CliRunner

from vppdecomp.api.bench import bench
from vppdecomp.cli.app import build_app
from vppdecomp.errors import InputError, VppdecompError
from vppdecomp.runs.loading import load_case
from vppdecomp.runs.study import load_study

FARMER = INSTANCES / "farmer"
TERMS = {"ranks": 2, "gap": 0.05, "time_limit": 200}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return bench(FARMER, methods=["ph", "ef", "mpi-sppy"], out=tmp_path_factory.mktemp("bench"), **TERMS)


def edit_point(folder, method, **changes):
    for file in (folder / "points").iterdir():
        point = json.loads(file.read_text())
        if point["record"]["method"] == method:
            file.write_text(json.dumps(point | {"record": point["record"] | changes}))


def check_methods(study):
    runs = study.runs.set_index("method")
    assert (runs["status"] == "gap_reached").all(), runs["note"].tolist()
    assert (runs["objective"].abs() <= 108_390.01).all()
    assert (runs["bound"].abs() >= 108_389.99).all()
    assert (runs["gap"] <= 0.05).all()
    assert runs["processes"].to_dict() == {"ph": 2, "ef": 1, "mpi-sppy": 3}
    assert runs["audited"].to_dict() == {"ph": True, "ef": True, "mpi-sppy": False}
    assert (runs["peak_rank_bytes"] > 2e7).all()
    proven = study.levels[study.levels["gap"] == 0.05].set_index("method")["seconds"]
    assert (proven <= runs["seconds"]).all()
    assert runs.loc["ph", "collective_calls"] > 0
    assert "projection" not in study.tables  # these runs are nearly all start-up
    assert "highspy" in (study.folder / "bench.md").read_text()
    assert not [*study.folder.rglob("*.log"), *study.folder.glob(".trial-*")]
    assert not Path("hub.log").exists()


def check_resuming(folder):
    edit_point(folder, "ef", status="failed")
    heard = []
    again = bench(
        load_case(FARMER), methods=["ph", "ef"], out=folder, resume=True, progress=heard.append, **TERMS
    )
    assert [(point.record["method"], point.resumed) for point in heard] == [
        ("ph", True),
        ("ef", True),
        ("ef", False),
    ]
    assert again.runs["status"].tolist() == ["gap_reached"] * 2
    with pytest.raises(InputError, match=r"gap was 0\.05"):
        bench(FARMER, out=folder, resume=True, **TERMS | {"gap": 0.01})
    with pytest.raises(InputError, match="already holds"):
        bench(FARMER, out=folder, **TERMS)


def check_contradiction(study, folder):
    edit_point(folder, "mpi-sppy", objective=1.5 * study.runs["objective"][0])
    flags = ["--methods=ef,mpi-sppy", "--ranks=2", "--gap=0.05", "--time-limit=200", "--resume"]
    ran = CliRunner().invoke(build_app(), ["bench", str(FARMER), *flags, f"--out={folder}"])
    assert isinstance(ran.exception, VppdecompError)
    assert ran.exception.exit_code == 1
    assert "mpi-sppy (ranks 2, run 1) has a plan worth" in str(ran.exception)
    assert "| farmer |" in ran.output
    assert len(load_study(folder).runs) == 2
    assert "contradict" in (folder / "report.html").read_text()


@pytest.mark.slow
def test_a_benchmark_its_resumption_and_a_contradiction(study, tmp_path):
    """One test, so that parallel test workers do not each pay for the processes."""
    check_methods(study)
    check_resuming(shutil.copytree(study.folder, tmp_path / "resumed"))
    check_contradiction(study, shutil.copytree(study.folder, tmp_path / "contradicted"))


def test_all_faults_come_at_once_and_before_any_run(tmp_path):
    with pytest.raises(InputError) as caught:
        bench(
            [INSTANCES / "vpp", tmp_path / "absent"],
            methods=["mpisppy"],
            ranks=[0],
            vary={"risk.weight": [0, -1]},
            time_limit=0,
            bandwidth_gb_per_s=0,
            out=tmp_path / "out",
        )
    for words in ("Did you mean 'mpi-sppy'", "ranks:", "time limit:", "bandwidth:", "risk.weight", "absent"):
        assert words in str(caught.value)
    assert not (tmp_path / "out").exists()


def test_it_refuses_to_run_under_a_launcher(monkeypatch):
    monkeypatch.setenv("PMI_SIZE", "4")
    with pytest.raises(InputError, match="without mpirun"):
        bench(FARMER)
