import re
import runpy
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import INSTANCES, ROOT
from typer.testing import CliRunner

from vppdecomp import load_case, load_result
from vppdecomp.cli.app import build_app
from vppdecomp.runs.study import load_study

pytestmark = pytest.mark.slow

TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(f"```{language}\n(.*?)```", TUTORIAL, re.DOTALL)


def test_the_tutorials_commands_lead_from_forecasts_to_orders_to_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    app = build_app()
    for line in "".join(blocks("sh")).splitlines():
        program, *arguments = shlex.split(line)
        done = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert (program, done.exit_code) == ("vppdecomp", 0), done.output

    run = load_result("bids")
    assert (run.status, run.summary["scenarios"], run.summary["warnings"]) == ("gap_reached", 400, [])
    orders = pd.read_csv("bids/orders.csv")
    assert orders["delivery_start"].nunique() == 96
    assert blocks("csv")[0].splitlines()[:2] == Path("bids/orders.csv").read_text().splitlines()[:2]
    profits = load_study("trading").figures["profit"]
    assert profits["perfect_foresight"] >= max(profits.values())
    assert "image/svg+xml" in (tmp_path / "bids" / "report.html").read_text(encoding="utf-8")


def test_the_tutorial_quotes_its_case():
    case = tomllib.loads((INSTANCES / "vpp-forecast" / "case.toml").read_text(encoding="utf-8"))
    assert tomllib.loads(blocks("toml")[0])["scenarios"] == case["scenarios"]


@pytest.mark.parametrize("name", ["vpp-history", "vpp-forecast"])
def test_the_series_are_what_their_generator_writes(name, tmp_path):
    runpy.run_path(str(ROOT / "scripts" / "instances" / f"{name.replace('-', '_')}.py"))["main"](tmp_path)
    for file in (INSTANCES / name).glob("*.csv"):
        fresh, shipped = (pd.read_csv(path, index_col=0) for path in (tmp_path / file.name, file))
        assert np.abs(fresh - shipped).max(axis=None, skipna=False) <= 0.011
    assert not load_case(INSTANCES / name).warnings
