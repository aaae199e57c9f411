"""Checks many paths at once against the user's own Pyomo expressions, with none of the solver's arrays."""

import operator
from functools import reduce
from typing import Any

import numpy as np
import pyomo.core as pyo

from vppdecomp.arrays import Floats
from vppdecomp.models.external.stage_building import BuiltStages
from vppdecomp.models.external.tables import first_breach, first_variable_faults

_OPERATIONS = {
    "sum": operator.add,
    "prod": operator.mul,
    "mon": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
}


def judge_paths(built: BuiltStages, observed: Floats, values: Floats) -> tuple[Floats, list[tuple[int, str]]]:
    model, count, order = built.model, len(values), pyo.SortComponents.SORTED_INDICES
    variables = list(model.component_data_objects(pyo.Var, sort=order))
    parameters = [parameter for stage in built.parameters for parameter in stage]
    given = dict(zip(map(id, [*variables, *parameters]), np.hstack([values, observed]).T.copy(), strict=True))

    def table(expressions: list[Any], absent: float = np.nan, sizes: bool = False) -> Floats:
        found = np.empty((len(expressions), count))
        for place, expression in enumerate(expressions):
            found[place] = absent if expression is None else _evaluate(expression, given, sizes)
        return found.T

    rows = list(model.component_data_objects(pyo.Constraint, active=True, sort=order))
    lower, bodies, upper = ([row.to_bounded_expression()[part] for row in rows] for part in range(3))
    least, most = (
        [one.value if one.fixed else getattr(one, side) for one in variables] for side in ("lower", "upper")
    )
    names, integer = (
        built.graph.path.column_names,
        np.array([one.is_integer() for one in variables], dtype=bool),
    )
    limits = table(lower, -np.inf), table(upper, np.inf)
    faults = [
        *first_breach(
            "constraint", built.graph.path.row_names, table(bodies), limits, table(bodies, sizes=True)
        ),
        *first_variable_faults(names, values, (table(least, -np.inf), table(most, np.inf)), integer),
    ]
    return table([model.total.expr])[:, 0], faults


def _evaluate(expression: Any, given: dict[int, Floats], sizes: bool) -> Any:
    """With `sizes`, the terms of a sum count by their magnitudes, which sets how exact the sum can be."""
    if id(expression) in given:
        return np.abs(given[id(expression)]) if sizes else given[id(expression)]
    name = expression.getname() if getattr(expression, "is_expression_type", bool)() else ""
    if name and expression.is_named_expression_type():
        return _evaluate(expression.expr, given, sizes)
    if name == "neg":
        return (1 if sizes else -1) * _evaluate(expression.args[0], given, sizes)
    if name in _OPERATIONS and expression.nargs():
        return reduce(_OPERATIONS[name], (_evaluate(part, given, sizes) for part in expression.args))
    # The model is linear, and affine in what is observed, so anything else is a constant.
    return abs(pyo.value(expression)) if sizes else pyo.value(expression)
