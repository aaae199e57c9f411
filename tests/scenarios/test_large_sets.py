"""Asking for more classes than there are, and selecting from more scenarios than can all be compared."""

import re

import numpy as np
import pytest
from forecast_cases import forecast_case
from plants import plant

from vppdecomp import make_case
from vppdecomp.scenarios import reduction


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        plant(shape=(7, 0, 0), scenarios={"combine": "joint", "price_classes": 50}),
        forecast_case(scenarios={"combine": "joint", "price_classes": 50}),
        forecast_case(scenarios={"price_classes": 50}),
    ],
)
def test_fewer_classes_than_asked_get_a_warning_whose_advice_works(settings):
    case = make_case(settings)
    (warning,) = (text for text in case.warnings if text.startswith("scenarios.price_classes"))
    assert f"there are {case.inputs['price'].shape[1]}, not 50" in warning
    key, value = re.search(r"with (\S+) = (\d+)", warning).groups()
    advised = case.with_overrides({key: int(value)})
    assert advised.inputs["price"].shape[1] == 50
    assert not any(text.startswith("scenarios.price_classes") for text in advised.warnings)


@pytest.fixture
def few_are_many(monkeypatch):
    def lower():
        monkeypatch.setattr(reduction, "_MOST_COMPARED", 1000)
        monkeypatch.setattr(reduction, "_LEAST_SAMPLE", 400)

    return lower


def test_selection_within_a_sample_is_nearly_as_close_and_keeps_a_likely_outlier(few_are_many):
    points, probabilities = np.random.default_rng(0).normal(size=(2000, 6)), np.full(2000, 0.9 / 1999)
    points[7], probabilities[7] = 30, 0.1
    exact = reduction.fast_forward(points, probabilities, 20)
    few_are_many()
    sampled = reduction.fast_forward(points, probabilities, 20)
    assert len(sampled.kept) == 20 and 7 in sampled.kept
    assert sampled.distance == pytest.approx(exact.distance, rel=0.05)
    moved = np.linalg.norm(points - points[sampled.kept[sampled.nearest]], axis=1)
    assert sampled.distance == pytest.approx(probabilities @ moved)


@pytest.mark.parametrize("count", [90, 1500])
def test_every_distinct_scenario_is_kept_if_there_is_room(few_are_many, count):
    random = np.random.default_rng(1)
    points = random.normal(size=(90, 3))[np.append(np.arange(90), random.integers(3, size=1410))]
    few_are_many()
    found = reduction.fast_forward(points, np.full(1500, 1 / 1500), count)
    assert found.kept.tolist() == list(range(90)) and found.distance == 0
    assert (points[found.kept[found.nearest]] == points).all()
