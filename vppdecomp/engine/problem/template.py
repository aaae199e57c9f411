"""Compiles a Pyomo model to arrays once; a scenario is then a patch of its mutable parameters."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pyomo.core.expr import replace_expressions
from pyomo.repn import generate_standard_repn
from scipy.sparse import csc_array, csr_array, vstack

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.numbers import FIELDS, Changes, numbers_of
from vppdecomp.engine.problem.program import Program
from vppdecomp.errors import InputError


class Template:
    """A linear Pyomo model as a `Program`, negated if it maximises.

    `shared` lists the shared variables of each stage. `data` names the mutable parameters that differ between
    scenarios; costs, bounds, right-hand sides and coefficients may be affine in them. With `sort`, rows and columns
    are in the same order in every process, even if they are indexed by a Python set.
    """

    def __init__(
        self,
        model: Any,
        shared: Sequence[Iterable[Any]] = ((),),
        data: Mapping[str, Any] | None = None,
        sort: bool = False,
    ) -> None:
        self._model = model  # keeps the variables, whose ids are keys below, alive
        order = pyo.SortComponents.SORTED_INDICES if sort else pyo.SortComponents.UNSORTED
        variables = list(model.component_data_objects(pyo.Var, sort=order))
        self._column = {id(variable): column for column, variable in enumerate(variables)}
        self._data = _Data(data or {})
        rows = list(model.component_data_objects(pyo.Constraint, active=True, sort=order))
        expressions, indices, starts = self._read_rows(rows)
        expressions |= self._read_objective(model) | _read_bounds(variables)
        self._affine = {name: self._data.affine(values) for name, values in expressions.items()}
        constant = {name: affine[0] for name, affine in self._affine.items()}
        self._base = Program(
            cost=constant["cost"],
            lower=constant["lower"],
            upper=constant["upper"],
            integer=np.array([variable.is_integer() for variable in variables], dtype=bool),
            matrix=csr_array((constant["matrix"], indices, starts), shape=(len(rows), len(variables))),
            row_lower=constant["row_lower"],
            row_upper=constant["row_upper"],
            offset=float(constant["offset"][0]),
            shared=tuple(self.columns(stage) for stage in shared),
            column_names=_names(variables),
            row_names=_names(rows),
        )

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self._column)

    def columns(self, variables: Any) -> Ints:
        """The columns of a Pyomo variable, in the order of its index, or of a list of single variables."""
        members = variables.values() if hasattr(variables, "values") else variables
        return np.array([self._column[id(variable)] for variable in members], dtype=np.int64)

    def program(self, **data: ArrayLike) -> Program:
        """The program for these values of the parameters, each in the order of its index."""
        values = self._data.vector(data)
        patched: dict[str, Any] = {
            name: constant + slopes @ values
            for name, (constant, slopes) in self._affine.items()
            if slopes is not None
        }
        if "matrix" in patched:
            matrix = self._base.matrix
            patched["matrix"] = csr_array(
                (patched["matrix"], matrix.indices, matrix.indptr), shape=matrix.shape
            )
        if "offset" in patched:
            patched["offset"] = float(patched["offset"][0])
        return replace(self._base, **patched)

    def changes(self, parameters: Sequence[Any]) -> Callable[[Floats], Changes]:
        """What `program` changes for rows of values of these single parameters, if all the others are 0."""
        constants, slopes = self._all_slopes
        own = slopes[:, self._data.places(parameters)]
        places = np.unique(own.indices).astype(np.int64)
        rates = own[places].toarray().T
        return lambda values: Changes(places, constants[places] + values @ rates)

    @cached_property
    def _all_slopes(self) -> tuple[Floats, csc_array]:
        parts = [self._affine[name] for name in FIELDS]
        empty = [csr_array((len(constant), self._data.size)) for constant, _ in parts]
        slopes = [none if found is None else found for (_, found), none in zip(parts, empty, strict=True)]
        return numbers_of(self._base), vstack(slopes, format="csc")

    @property
    def base(self) -> Program:
        """With all parameters at 0."""
        return self._base

    def _linear(self, expression: Any, owner: Any) -> tuple[list[int], Sequence[Any], Any]:
        terms = generate_standard_repn(expression, compute_values=not self._data.names, quadratic=False)
        if not terms.is_linear():
            raise InputError(
                f"{owner.name} is not linear; only linear and mixed-integer linear models are solved"
            )
        return (
            [self._column[id(variable)] for variable in terms.linear_vars],
            terms.linear_coefs,
            terms.constant,
        )

    def _read_rows(self, rows: Sequence[Any]) -> tuple[dict[str, list[Any]], list[int], list[int]]:
        found: dict[str, list[Any]] = {"matrix": [], "row_lower": [], "row_upper": []}
        indices: list[int] = []
        starts = [0]
        for row in rows:
            lower, body, upper = row.to_bounded_expression()
            columns, coefficients, constant = self._linear(body, row)
            # Programs share these indices, and SciPy would sort them in place under one program's values.
            order = sorted(range(len(columns)), key=columns.__getitem__)
            indices += [columns[place] for place in order]
            starts.append(len(indices))
            found["matrix"] += [coefficients[place] for place in order]
            found["row_lower"].append(-math.inf if lower is None else lower - constant)
            found["row_upper"].append(math.inf if upper is None else upper - constant)
        return found, indices, starts

    def _read_objective(self, model: Any) -> dict[str, list[Any]]:
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"the model has {len(objectives)} active objectives; it needs exactly one")
        self.maximises = objectives[0].sense == pyo.maximize
        sign = -1 if self.maximises else 1
        columns, coefficients, constant = self._linear(objectives[0].expr, objectives[0])
        cost: list[Any] = [0.0] * self.width
        for column, coefficient in zip(columns, coefficients, strict=True):
            cost[column] = sign * coefficient
        return {"cost": cost, "offset": [sign * constant]}


class _Data:
    """The parameters that differ between scenarios, laid end to end in one vector."""

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        self.names = tuple(parameters)
        members = [member for parameter in parameters.values() for member in parameter.values()]
        # Pyomo finds an expression's slopes only in variables, so each parameter gets a stand-in.
        self._stand_ins = pyo.Var(range(len(members)))
        self._stand_ins.construct()
        self._substitutes = {id(member): self._stand_ins[place] for place, member in enumerate(members)}

    @property
    def size(self) -> int:
        return len(self._substitutes)

    def places(self, members: Sequence[Any]) -> list[int]:
        return [self._substitutes[id(member)].index() for member in members]

    def vector(self, values: Mapping[str, ArrayLike]) -> Floats:
        return np.concatenate([np.empty(0), *(np.ravel(values[name]) for name in self.names)], dtype=float)

    def affine(self, expressions: Sequence[Any]) -> tuple[Floats, csr_array | None]:
        """Each expression as a constant plus a row of slopes in the data, or None if none has any."""
        constants = np.empty(len(expressions))
        rows: list[int] = []
        places: list[int] = []
        slopes: list[float] = []
        for row, expression in enumerate(expressions):
            if isinstance(expression, int | float | np.number):
                constants[row] = expression
                continue
            terms = generate_standard_repn(
                replace_expressions(expression, self._substitutes), quadratic=False
            )
            if not terms.is_linear():
                raise ValueError(f"{expression} is not affine in the scenario data")
            constants[row] = terms.constant
            rows += [row] * len(terms.linear_vars)
            places += [variable.index() for variable in terms.linear_vars]
            slopes += terms.linear_coefs
        if not slopes:
            return constants, None
        shape = (len(expressions), len(self._substitutes))
        return constants, csr_array((slopes, (rows, places)), shape=shape, dtype=float)


def _read_bounds(variables: Sequence[Any]) -> dict[str, list[Any]]:
    def bound(variable: Any, stated: Any, absent: float) -> Any:
        return variable.value if variable.fixed else absent if stated is None else stated

    return {
        "lower": [bound(variable, variable.lower, -math.inf) for variable in variables],
        "upper": [bound(variable, variable.upper, math.inf) for variable in variables],
    }


def _names(components: Sequence[Any]) -> list[str]:
    """Like `component.name`, which would search the component's index each time."""
    prefixes: dict[int, str] = {}
    names = []
    for component in components:
        parent, index = component.parent_component(), component.index()
        if id(parent) not in prefixes:
            prefixes[id(parent)] = parent.name
        label = ",".join(map(str, index)) if isinstance(index, tuple) else index
        names.append(prefixes[id(parent)] + ("" if index is None else f"[{label}]"))
    return names
