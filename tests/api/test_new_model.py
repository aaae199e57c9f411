"""A new model is a package and a line in the registry. The newsvendor's values are worked out by hand."""

import pytest

import vppdecomp
from vppdecomp.registry import MODELS

KIOSK = {"model": "kiosk", "cost": 1, "price": 5, "demands": [10, 20, 60]}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(MODELS, "kiosk", "toy_model.model:Kiosk")


@pytest.mark.parametrize("method", ["ef", "ph", "benders"])
def test_it_solves(method):
    result = vppdecomp.solve(vppdecomp.make_case(KIOSK), method=method, gap=1e-4)
    assert result.objective == pytest.approx(5 * 30 - 60, rel=1e-4)


@pytest.mark.slow
def test_its_stored_run_reports_and_evaluates(tmp_path):
    vppdecomp.solve(vppdecomp.make_case(KIOSK), out=tmp_path / "run")
    assert "60 copies" in vppdecomp.write_report(tmp_path / "run").read_text()
    figures = vppdecomp.evaluate(tmp_path / "run", vppdecomp.make_case(KIOSK | {"demands": [40, 80]})).figures
    assert figures["evpi"]["low"] == pytest.approx(4 * 30 - 90)
    assert figures["vss"]["low"] == pytest.approx(90 - (5 * 20 - 30))
    assert figures["out_of_sample"]["mean"]["mean"] == pytest.approx(5 * 50 - 60)
