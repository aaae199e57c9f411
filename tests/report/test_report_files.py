"""Where a report goes, what it may replace, and how large it gets."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from report_cases import plant
from support import INSTANCES
from typer.testing import CliRunner

from vppdecomp import InputError, solve
from vppdecomp.cli.app import build_app
from vppdecomp.report.page import write_report
from vppdecomp.runs.result import Result


@pytest.fixture
def folder(tmp_path):
    return solve(INSTANCES / "farmer", out=tmp_path / "run").folder


@pytest.mark.slow
def test_the_command_saves_figures_and_keeps_one_that_was_edited(folder):
    ran = CliRunner().invoke(build_app(), ["report", str(folder), "--figures", "svg,pdf"])
    assert ran.exit_code == 0, ran.exception
    assert "108,390.00" in (folder / "report.html").read_text()
    assert (folder / "figures" / "tree.pdf").read_bytes().startswith(b"%PDF")
    write_report(folder, figures=["svg", "pdf"])
    edited = folder / "figures" / "tree.svg"
    edited.write_text("mine")
    with pytest.raises(InputError, match=r"tree\.svg exists"):
        write_report(folder, figures="svg")
    assert edited.read_text() == "mine"
    write_report(folder, figures="svg", overwrite=True)
    assert "<svg" in edited.read_text()


def test_a_file_that_is_no_report_is_kept(folder):
    before = (folder / "summary.json").read_text()
    with pytest.raises(InputError, match="is not a report"):
        write_report(folder, folder / "summary.json")
    assert (folder / "summary.json").read_text() == before


def test_bad_input_is_named(folder, tmp_path):
    with pytest.raises(InputError, match=r"(?s)Did you mean 'svg'.*does not exist"):
        write_report(tmp_path / "absent", figures=["svgs"])
    with pytest.raises(InputError, match=r"has no summary\.json"):
        write_report(INSTANCES / "vpp")
    shutil.rmtree(folder / "scenarios.parquet")
    with pytest.raises(InputError, match=r"scenarios\.parquet is missing"):
        write_report(folder)
    summary = json.loads((folder / "summary.json").read_text())
    del summary["objective"]
    (folder / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(InputError, match="lacks what its report needs"):
        write_report(folder)


@pytest.mark.slow
def test_ten_thousand_scenarios_stay_under_5_mb(tmp_path):
    """The tables have a real run's columns, filled with noise, which is the hardest to draw compactly."""
    small, random = solve(plant(), method="ef"), np.random.default_rng(0)
    count, periods, prices = 10_000, 24, 100

    def noise(name, **keys):
        columns = small.tables[name].select_dtypes(float).columns
        rows = max(len(np.atleast_1d(values)) for values in keys.values())
        return pd.DataFrame(random.random((rows, len(columns))), columns=columns).assign(**keys)

    leaves, steps = np.arange(count), np.arange(periods)
    long = {"scenario": leaves.repeat(periods), "period": np.tile(steps, count)}
    tables = {
        "scenarios": noise(
            "scenarios", scenario=leaves, price_scenario=leaves // prices, probability=1 / count
        ),
        "schedules": noise("schedules", **long),
        "batteries": noise("batteries", battery="cells", **long),
        "bids": noise(
            "bids", price_scenario=np.arange(prices).repeat(periods), period=np.tile(steps, prices)
        ),
    }
    falling = np.geomspace(1, 1e-3, 20_000)
    progress = pd.DataFrame(
        {"time": 1 / falling, "objective": 1 - falling / 9, "bound": 1 + falling, "gap": falling}
    )
    large = Result(small.summary | {"scenarios": count}, tables, progress, None, lambda: small.case)
    with pytest.raises(InputError, match="no folder"):
        write_report(large)
    page = write_report(large, tmp_path / "large.html")
    assert page.read_text().count("<figure>") == 9
    assert page.stat().st_size < 5e6
