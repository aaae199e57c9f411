"""Settings whose meaning was corrected: what they give today, and what a run stored before still means."""

import json
import math

import pandas as pd
import pytest
from plants import LEAD_ACID

from vppdecomp import InputError, load_case, load_result, make_case, solve
from vppdecomp.assets import fleet


def unit_case(**initial):
    """Running loses 50 an hour at first, and earns 100 in the last."""
    unit = {"name": "gas", "min_mw": 5, "max_mw": 5, "min_up_hours": 2, "min_down_hours": 3}
    prices = pd.DataFrame({"p": [10.0, 10.0, 40.0]})
    thermal = [unit | {"fuel": {"linear": 20}} | initial]
    return make_case({"model": "vpp", "scenarios": {"price": prices}, "thermal": thermal})


@pytest.mark.parametrize(
    ("initial", "on", "warns"),
    [
        ({"initial_on_hours": 0}, [1, 1, 1], False),
        ({}, [0, 0, 1], False),
        ({"initial_off_hours": 0}, [0, 0, 0], False),
        ({"initial_on_hours": 0, "initial_off_hours": 5}, [0, 0, 1], False),
        ({"initial_on_hours": 0, "initial_off_hours": 0}, [0, 0, 0], True),
        ({"initial_on_hours": 0, "initial_mw": 0}, [0, 0, 1], True),
    ],
)
def test_on_for_no_time_is_just_started_unless_another_key_says_off(initial, on, warns):
    case = unit_case(**initial)
    assert solve(case, method="ef").thermal["on"].tolist() == on
    assert any("taken to be off" in warning for warning in case.warnings) == warns


@pytest.mark.parametrize("depth", [0.8, 1.0])
def test_the_presets_follow_the_published_fits(depth):
    """The cycling terms of BLAST-Lite at commit 3630bdf, at 25 °C and 0.5 C, solved for a loss of 20 %."""
    kelvin, rate = 298.15, 0.5
    heat = kelvin / 308.15
    nmc = 0.0267 + 1.64 * heat**3 * depth**0.5 + 0.011 * math.exp(rate**2 / heat**0.5)
    nmc -= 0.44 * math.exp((depth * rate) ** 0.5 * heat**2)
    lfp = (4.38e-8 + 1.55e-8 * depth + 1.68e-7 * rate) * math.exp(2190 / kelvin)
    full_cycles = {"nmc": 1e4 * (0.2 / nmc) ** (1 / 1.11), "lfp": (0.2 / lfp) ** (1 / 0.828)}
    found = {name: depth * points[depth] for name, points in fleet.PRESETS.items()}
    assert found == pytest.approx(full_cycles, rel=2e-3)


def nmc_case(**rating):
    battery = LEAD_ACID | {"chemistry": "nmc", "rated_cycles": None, "rated_depth": None} | rating
    prices = pd.DataFrame({"p": [10.0, 200.0]})
    return make_case({"model": "vpp", "scenarios": {"price": prices}, "battery": [battery]})


def as_an_earlier_release_stored(folder, **thermal):
    file = folder / "inputs" / "case.json"
    content = json.loads(file.read_text())
    del content["revision"]
    for unit in content["settings"]["thermal"]:
        unit |= thermal
    file.write_text(json.dumps(content))


@pytest.mark.slow
@pytest.mark.parametrize("rating", [{}, {"rated_cycles": 3000, "rated_depth": 0.9}])
def test_a_run_with_the_earlier_preset_keeps_it(rating, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(fleet.PRESETS, "nmc", {0.8: 6700, 1.0: 4520})
        before = solve(nmc_case(**rating), method="ef", out=tmp_path / "old")
    as_an_earlier_release_stored(before.folder)
    stored = load_result(before.folder).case
    assert "since been corrected" in stored.warnings[-1]
    assert solve(stored, method="ef", out=before.folder, resume=True).objective == before.objective
    assert solve(stored, method="ef").objective == pytest.approx(before.objective)
    with pytest.raises(InputError, match="since been corrected; solve it anew"):
        solve(nmc_case(**rating), out=before.folder, resume=True)
    today = solve(nmc_case(**rating), method="ef", out=tmp_path / "new")
    assert today.objective != pytest.approx(before.objective)
    assert load_case(today.folder).settings == nmc_case(**rating).settings


def test_a_run_that_took_a_just_started_unit_for_off_keeps_it_off(tmp_path):
    before = solve(unit_case(), method="ef", out=tmp_path / "run")
    as_an_earlier_release_stored(before.folder, initial_on_hours=0)
    stored = load_case(before.folder)
    assert "was solved as off" in stored.warnings[-1]
    assert solve(stored, method="ef").objective == pytest.approx(100)
