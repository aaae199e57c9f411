"""Batch scripts run by bash, with stand-ins for Slurm and the solver. scripts/try-slurm has real ones."""

import json
import re
import shutil
import signal
import sys

import pytest
from cluster_cases import WatchedJob
from support import INSTANCES, ROOT
from typer.testing import CliRunner

from vppdecomp import InputError
from vppdecomp.api.slurm_script import slurm_script
from vppdecomp.cli.app import build_app
from vppdecomp.cluster.slurm import shell
from vppdecomp.cluster.slurm.request import seconds_in
from vppdecomp.formats.toml.document import parse_override

FARMER = INSTANCES / "farmer"
AWKWARD = "a 'b' \"c\" $(touch oops) `touch oops`;%j *\n#SBATCH --mail-user=x"
STAND_IN = """
import json, os, pathlib, signal, sys
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
words = sys.argv[1:]
out = pathlib.Path(words[words.index("--out") + 1])
out.mkdir(parents=True, exist_ok=True)
summary = dict.fromkeys("seconds iterations status objective bound gap".split()) | {"ranks": words[2]}
(out / "summary.json").write_text(json.dumps(summary))
print(json.dumps(words), flush=True)
if words[2] == os.environ.get("WAITING"):
    signal.sigwait([signal.SIGUSR1])
    sys.exit(4)
"""
SCONTROL = """#!/bin/sh
if [ "$1" = show ]; then echo "PreemptEligibleTime=2030-01-01T00:00:00 PreemptTime=${PREEMPTED:-None}"
else echo "scontrol $*" >&2; fi
"""


@pytest.fixture
def submit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "solver.py").write_text(STAND_IN)
    (tmp_path / "scontrol").write_text(SCONTROL)
    (tmp_path / "scontrol").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")

    def run(script, **variables):
        (tmp_path / "job").write_text(script.replace("-m vppdecomp", "-S solver.py"))
        return WatchedJob(["bash", "job"], {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "4", **variables})

    return run


def calls(job):
    return [json.loads(line) for line in job.output.splitlines() if line.startswith("[")]


def test_names_and_paths_stay_text(submit, tmp_path):
    case = shutil.copytree(INSTANCES / "vpp", tmp_path / AWKWARD)
    overrides = {"currency": "$(touch oops)'", "scenarios.weights": {"price": [0.2] * 5}}
    script = slurm_script(case, ranks=4, out=f"-{AWKWARD}", overrides=overrides, gap=0, oracles=False)
    assert "\n#SBATCH --mail-user" not in script
    assert re.search(r"--job-name=[\w.-]+\n", script)
    with submit(script) as job:
        assert job.finish() == 0
        (words,) = calls(job)
    out = str(tmp_path / f"-{AWKWARD}")
    assert words[:-2] == [
        "solve",
        "--ranks",
        "4",
        str(case),
        "--out",
        out,
        "--resume",
        "--gap=0",
        "--no-oracles",
    ]
    assert dict(parse_override(word.removeprefix("--set=")) for word in words[-2:]) == overrides
    assert not (tmp_path / "oops").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "variables", "requeued"),
    [
        (signal.SIGUSR1, {}, "7"),
        (signal.SIGUSR1, {"SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "0"}, "7_0"),
        (signal.SIGUSR1, {"SLURM_RESTART_COUNT": "2"}, None),
        (signal.SIGTERM, {}, None),
    ],
)
def test_only_the_early_warning_requeues(submit, number, variables, requeued):
    with submit(slurm_script(FARMER, requeues=2), WAITING="4", **variables) as job:
        job.wait_for(lambda: calls(job))
        job.top.send_signal(number)
        assert job.finish() == 4
        assert job.errors == (f"scontrol requeue {requeued}\n" if requeued else "")


@pytest.mark.parametrize(
    ("preempted", "code", "requeued"),
    [(True, 4, True), (True, 143, True), (True, 2, False), (False, 4, False)],
)
def test_a_job_whose_ranks_were_stopped_by_preemption_requeues(submit, preempted, code, requeued):
    script = slurm_script(FARMER, launcher=f"sh -c 'exit {code}'")
    with submit(script, PREEMPTED="2030-01-01T00:05:00" * preempted) as job:
        assert (job.finish(), job.errors) == (code, "scontrol requeue 7\n" * requeued)


def test_a_job_drops_the_variables_of_the_step_that_submitted_it(submit):
    stale = ["SLURM_STEP_NUM_TASKS", "PMI_FD", "PMIX_RANK", "SLURM_CPU_BIND_LIST", "SLURM_MEM_PER_NODE"]
    settings = ["PMIX_MCA_gds", "PMI_NO_FORK"]
    variables = dict.fromkeys([*stale, *settings, "SLURM_MEM_PER_CPU"], "2")
    with submit(slurm_script(FARMER, launcher="sh -c env"), **variables) as job:
        assert job.finish() == 0
        assert [name for name in (*stale, *settings) if f"{name}=2" in job.output.splitlines()] == settings


@pytest.mark.parametrize("given", ["--mem=2G", "--mem-per-gpu=2G", "--mem-per-cpu=2G", "--cpus-per-gpu=2"])
def test_a_directive_replaces_those_that_sbatch_would_refuse_beside_it(given):
    script = slurm_script(FARMER, threads=2, memory_gb=1, directives=["--mem-bind=local", given])
    others = ["--cpus-per-task=2"] if given.startswith("--mem") else ["--mem-per-cpu=512M"]
    assert re.findall(r"#SBATCH (--(?:mem|cpus).*)", script) == [*others, "--mem-bind=local", given]


def test_rival_directives_are_refused():
    with pytest.raises(InputError, match="only one of --mem and --mem-per-cpu"):
        slurm_script(FARMER, directives=["--mem-per-cpu=1G", "--mem=2G"])


def test_an_array_gives_each_case_its_folder(submit, tmp_path):
    script = slurm_script([FARMER, INSTANCES / "throughput", FARMER], out="all")
    assert "#SBATCH --array=0-2\n" in script
    with submit(script, SLURM_ARRAY_TASK_ID="2") as job:
        assert job.finish() == 0
        assert calls(job)[0][3:6] == [str(FARMER), "--out", str(tmp_path / "all" / "2-farmer")]


def test_a_scaling_study_repeats_only_the_count_that_was_cut_short(submit, tmp_path):
    script = slurm_script(FARMER, ranks=[4, 1, 2], out="study")
    assert "#SBATCH --ntasks=4\n" in script
    with submit(script, WAITING="2") as job:
        job.wait_for(lambda: len(calls(job)) == 2)
        job.top.send_signal(signal.SIGUSR1)
        assert job.finish() == 4
    with submit(script) as job:
        assert job.finish() == 0
        assert [(words[2], "--overwrite" in words) for words in calls(job)] == [("2", True), ("4", False)]
    rows = (tmp_path / "study" / "scaling.csv").read_text().split()
    assert [row.split(",")[0] for row in rows] == ["ranks", "1", "2", "4"]


def test_a_launcher_takes_the_place_of_ranks(submit):
    with submit(slurm_script(FARMER, launcher="echo --mpi=pmix", setup=["echo first"])) as job:
        assert job.finish() == 0
        assert job.output.startswith(f"first\n--mpi=pmix -n 4 {sys.executable} -S solver.py solve {FARMER}")


def test_all_faults_come_at_once(tmp_path):
    with pytest.raises(InputError) as caught:
        slurm_script(
            [FARMER, tmp_path / "nowhere"],
            ranks=[0, 2],
            time="12h",
            method="pg",
            directives=["--partition=a\n#SBATCH --uid=0"],
            launcher="'srun",
        )
    words = ["ranks:", "but not both", "time:", "cannot stand", "method:", "launcher:", "does not exist"]
    assert all(word in fault for word, fault in zip(words, caught.value.faults, strict=True))


def test_times_are_read_as_slurm_reads_them():
    forms = {"90": 5400, "2:30": 150, "1:00:05": 3605, "2-1": 176400, "1-0:30": 88200, "1-0:0:9": 86409}
    assert {text: seconds_in(text) for text in forms} == forms


def test_the_command_writes_a_new_file_only(tmp_path):
    arguments = ["slurm", str(FARMER), "--ranks=64", "--time=10", "--memory=1.5", "--partition=long"]
    printed = CliRunner().invoke(build_app(), arguments).stdout
    for line in ("ntasks=64", "mem-per-cpu=1536M", "signal=B:USR1@150", "requeue", "partition=long"):
        assert f"\n#SBATCH --{line}\n" in printed
    file = tmp_path / "job.sbatch"
    assert CliRunner().invoke(build_app(), [*arguments, f"--script={file}"]).exit_code == 0
    assert isinstance(CliRunner().invoke(build_app(), [*arguments, f"--script={file}"]).exception, InputError)
    assert "--ntasks=64" in file.read_text()


def test_the_examples_end_as_written_scripts_do():
    for name, ending in {"solve": shell.ONE, "array": shell.ARRAY, "scaling": shell.SCALING}.items():
        example = (ROOT / "slurm" / f"{name}.sbatch").read_text()
        assert example.endswith(shell.SOLVING + ending) and "#SBATCH --mem" not in example
