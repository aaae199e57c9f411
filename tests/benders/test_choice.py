"""`auto` goes by structure and size."""

from dataclasses import replace

import numpy as np
import pytest
from two_stage import random_problem

from vppdecomp.engine.choice import choose_method
from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.size import Size
from vppdecomp.engine.problem.tree import Tree
from vppdecomp.engine.search import memory


def chosen(kind, scenarios, nonzeros, change=lambda problem: problem, **options):
    first = random_problem(0, kind).program(0)
    problem = Problem(Tree.fan(np.full(scenarios, 1 / scenarios)), (4,), lambda leaf: first)
    size = type("Stated", (Size,), {"nonzeros": nonzeros, "copies": scenarios})(problem)
    return choose_method(change(problem), Options(**options), size)


@pytest.mark.parametrize(
    ("kind", "scenarios", "nonzeros", "method", "reason"),
    [
        ("linear", 30, 2000, "ef", "small"),
        ("linear", 1000, 2000, "benders", "are LPs that share only 4 variables"),
        ("linear", 10_000, 40, "ef", "small"),
        ("linear", 100_000, 40, "benders", "100,000 scenarios"),
        ("mixed first stage", 20, 2000, "ef", "small"),
        ("mixed first stage", 100, 2000, "benders", "LPs"),
        ("integer recourse", 10, 100, "ef", "small"),
        ("integer recourse", 100, 100, "benders", "4 binary variables"),
        ("integer recourse", 3, 100_000, "ph", "large"),
    ],
)
def test_the_choice_and_its_reason(kind, scenarios, nonzeros, method, reason):
    found = chosen(kind, scenarios, nonzeros)
    assert found.method == method
    assert reason in found.reason


def test_integer_recourse_with_continuous_shared_variables_is_left_to_hedging():
    def continuous(problem):
        integer = problem.program(0).integer.copy()
        integer[problem.program(0).shared_columns[0]] = False
        return replace(problem, program=lambda leaf: replace(problem.program(0), integer=integer))

    sizes = [(50, 1000), (200, 80), (10, 400)]
    assert [chosen("integer recourse", *size, continuous).method for size in sizes] == ["ph", "ph", "ef"]


def test_price_responses_decide_without_another_look_at_a_program():
    found = chosen("linear", 8, 10**6, lambda problem: replace(problem, program=None, price_response=object))
    assert found.method == "ph"


def test_cuts_take_over_when_the_extensive_form_does_not_fit(monkeypatch):
    monkeypatch.setattr(memory, "machine_bytes", lambda: 1e6)
    method, reason = chosen("linear", 30, 2000)
    assert (method, "GB is available" in reason) == ("benders", True)
