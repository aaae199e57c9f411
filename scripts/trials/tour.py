"""Uses each dependency through the installed command, in the current folder. install.py runs it."""

import subprocess
import sys
from pathlib import Path

import pandas as pd

import vppdecomp

COMMANDS = (
    "new",
    "check",
    "solve",
    "scenarios",
    "evaluate",
    "sweep",
    "backtest",
    "report",
    "export",
    "slurm",
)
FARMER_OPTIMUM = -108_390
"""From Birge and Louveaux."""


def run(line: str, code: int = 0) -> str:
    print(f"vppdecomp {line}", flush=True)
    command = [Path(sys.executable).with_name("vppdecomp"), *line.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    said = done.stdout + done.stderr
    assert done.returncode == code and "Traceback" not in said and "Warning:" not in said, said
    return said


def parser() -> None:
    assert vppdecomp.__version__ in run("--version")
    assert "solve" in run("--help")
    for command in COMMANDS:
        assert "Usage:" in run(f"{command} --help")
    assert "--gap" in run("solve case --gap", code=2)
    assert "CASE" in run("solve", code=2)
    assert "does not exist" in run("solve nowhere", code=2)


def solvers() -> None:
    run("new farmer farmer")
    for method in ("ef", "ph"):
        run(f"solve farmer --method {method} --out farmer-{method}")
        assert abs(vppdecomp.load_result(f"farmer-{method}").objective / FARMER_OPTIMUM - 1) < 1e-3
    run("export farmer --out farmer.smps")
    run("new vpp-history plant")
    run("solve plant --ranks 2 --gap 1% --out run")
    assert vppdecomp.load_result("run").status == "gap_reached"
    assert "Compiling" not in run("solve plant --gap 0 --max-iterations 3 --out again")


def readers() -> None:
    prices = pd.read_csv("plant/prices.csv")
    prices.to_excel("plant/prices.xlsx", index=False)
    prices.set_axis(["время", "стоимость"], axis=1).to_csv("plant/legacy.csv", index=False, encoding="cp1251")
    original = vppdecomp.load_case("plant").input_hashes
    for price in ("prices.xlsx", {"file": "legacy.csv", "column": "стоимость"}):
        assert vppdecomp.load_case("plant", {"scenarios.price": price}).input_hashes == original
    run("scenarios plant --timezone Europe/Berlin --sample 10 --reduce 3 --out sampled")


def studies() -> None:
    run("report run")
    swept = vppdecomp.sweep(vppdecomp.load_case("plant"), {"risk.weight": [0, 0.2]}, gap=0.05, ranks=2)
    assert swept.summary["ranks"] == 2
    run("backtest plant --start 2030-06-01 --end 2030-06-02 --gap 5% --out backtest")
    run("report backtest")


if __name__ == "__main__":
    for part in (parser, solvers, readers, studies):
        part()
