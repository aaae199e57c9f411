"""One scenario of a user's module: its place in the tree, its program, and its verdict on a plan."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from vppdecomp.arrays import Floats
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.template import Template
from vppdecomp.errors import InputError
from vppdecomp.models.external.creator import Creator
from vppdecomp.models.external.tables import WRONG_VARIABLES, ScenarioCheck, breaches, first_variable_faults
from vppdecomp.models.external.user_code import blamed_on

# Any other component could restrict the model, and the matrices would leave that out.
_UNDERSTOOD = {
    *("Block", "Var", "BooleanVar", "Constraint", "Objective", "Expression", "Param", "Suffix"),
    *("Set", "SetOf", "RangeSet", "BuildAction", "BuildCheck", "Port", "ExternalFunction"),
}
_LARGEST = 1e15


class Place(NamedTuple):
    probability: float
    nodes: tuple[str, ...]
    widths: tuple[int, ...]
    sense: str


class PyomoScenario:
    def __init__(self, creator: Creator, position: int) -> None:
        self._model = creator.build(position)
        self._blame = (creator.path, f"scenario {creator.names[position]}")
        with blamed_on(*self._blame):
            nodes = _nodes(self._model)
            self._shared = _shared_variables(nodes)
            self._objective = _objective(self._model)
            self.place = Place(
                _probability(self._model, len(creator.names)),
                tuple(str(node.name) for node in nodes),
                tuple(map(len, self._shared)),
                "max" if self._objective.sense == pyo.maximize else "min",
            )

    def compile(self) -> Program:
        with blamed_on(*self._blame):
            require_plain(self._model)
            try:
                program = Template(self._model, self._shared).program()
            except KeyError:
                raise InputError("uses a variable that is not part of its model; attach it") from None
            require_modest(program)
            return program

    def rho(self, setter: Callable[[Any], Any] | None) -> Floats | None:
        """For each shared variable, or NaN where the setter gives none."""
        if setter is None:
            return None
        with blamed_on(self._blame[0], f"calling _rho_setter on {self._blame[1]}"):
            given = {key: float(pyo.value(value)) for key, value in setter(self._model)}
        rho = np.array([given.get(id(variable), math.nan) for stage in self._shared for variable in stage])
        # Setters often scale a variable's cost, and a cost of zero says nothing.
        return np.where((rho > 0) & (rho < math.inf), rho, math.nan)

    @cached_property
    def _stated_bounds(self) -> tuple[Floats, Floats]:
        """Read once, since judging overwrites the values of fixed variables."""
        variables = self._model.component_data_objects(pyo.Var)
        return _limits([(item.value,) * 2 if item.fixed else item.bounds for item in variables])

    def judge(self, names: list[str], values: Floats) -> ScenarioCheck:
        """Load the values, and let Pyomo evaluate the user's own expressions."""
        variables = list(self._model.component_data_objects(pyo.Var))
        if len(variables) != len(values):
            return WRONG_VARIABLES
        bounds = self._stated_bounds
        integer = np.array([variable.is_integer() for variable in variables], dtype=bool)
        for variable, value in zip(variables, values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        position = {id(variable): place for place, variable in enumerate(variables)}
        shared = [np.array([position[id(item)] for item in stage], dtype=np.int64) for stage in self._shared]
        faults = [
            *self._row_faults(),
            *(fault for _, fault in first_variable_faults(names, values[None], bounds, integer)),
        ]
        return ScenarioCheck(float(pyo.value(self._objective)), shared, faults)

    def _row_faults(self) -> list[str]:
        for row in self._model.component_data_objects(pyo.Constraint, active=True):
            lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
            level = pyo.value(body)
            if (lower is None or level >= lower - 1e-9) and (upper is None or level <= upper + 1e-9):
                continue
            size = np.array([_size(body)])
            if faults := breaches(
                "constraint", [row.name], np.array([level]), _limits([(lower, upper)]), size
            ):
                return faults
        return []


def _size(expression: Any) -> float:
    """Of the terms in a sum, which sets how exact the sum can be."""
    if not getattr(expression, "is_expression_type", bool)():
        return abs(pyo.value(expression))
    if expression.is_named_expression_type() or expression.getname() in ("sum", "neg"):
        return sum(map(_size, expression.args))
    return abs(pyo.value(expression))


def _limits(pairs: list[tuple[Any, Any]]) -> tuple[Floats, Floats]:
    lower, upper = np.array(pairs, dtype=float).reshape(-1, 2).T  # None becomes NaN
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def _nodes(model: Any) -> list[Any]:
    if getattr(model, "ctype", None) is not pyo.Block or not model.is_constructed():
        raise InputError(f"scenario_creator returned {type(model).__name__}; return a ConcreteModel")
    nodes = sorted(getattr(model, "_mpisppy_node_list", ()), key=lambda node: node.stage)
    if not nodes:
        raise InputError("has no _mpisppy_node_list; name its first stage with sputils.attach_root_node")
    return nodes


def _shared_variables(nodes: list[Any]) -> list[list[Any]]:
    """Those that mpi-sppy's extensive form would tie together, each at the first stage that lists it."""
    seen: set[int] = set()
    stages: list[list[Any]] = []
    for node in nodes:
        stages.append([])
        for variable in (*node.nonant_vardata_list, *getattr(node, "nonant_ef_suppl_vardata_list", ())):
            if id(variable) not in seen and variable not in getattr(node, "surrogate_vardatas", ()):
                seen.add(id(variable))
                stages[-1].append(variable)
    return stages


def _objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"has {len(objectives)} active objectives; it needs exactly one")
    return objectives[0]


def _probability(model: Any, count: int) -> float:
    stated = getattr(model, "_mpisppy_probability", None)
    if stated is None or (isinstance(stated, str) and stated == "uniform"):
        return 1 / count
    if isinstance(stated, str) or not 0 <= pyo.value(stated) <= 1:
        raise InputError(f'_mpisppy_probability is {stated!r}; give a number from 0 to 1, or "uniform"')
    return float(pyo.value(stated))


def require_modest(program: Program) -> None:
    numbers = np.concatenate([program.cost, program.matrix.data, [program.offset]])
    limits = np.concatenate([program.lower, program.row_lower, -program.upper, -program.row_upper])
    if not ((np.abs(numbers) < _LARGEST).all() and (limits < math.inf).all()):
        raise InputError(f"holds NaN, or a number beyond {_LARGEST:g}; correct the data")


def require_plain(model: Any) -> None:
    for component in model.component_objects(active=True, descend_into=True):
        kind = component.ctype.__name__
        if kind not in _UNDERSTOOD:
            raise InputError(
                f"{component.name} is a {kind}, which is not supported; state it with linear constraints, "
                "or apply the Pyomo transformation that does so"
            )
    for variable in model.component_data_objects(pyo.Var):
        if not (variable.is_continuous() or variable.is_integer()):
            raise InputError(f"{variable.name} has a domain with gaps; make it real, integer or binary")
        if variable.fixed and variable.value is None:
            raise InputError(f"{variable.name} is fixed but has no value; give it one")
