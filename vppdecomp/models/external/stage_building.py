"""Runs a module that is written one stage at a time, and joins its stages to a policy graph."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.core as pyo

from vppdecomp.engine.problem.graph import Chance, Graph
from vppdecomp.engine.problem.risk import NestedRisk
from vppdecomp.engine.problem.template import Template
from vppdecomp.errors import InputError, suggest
from vppdecomp.models.external.pyomo_scenario import require_modest, require_plain
from vppdecomp.models.external.stage_outcomes import Outcomes, read_outcomes
from vppdecomp.models.external.user_code import blamed_on, run_module

MAX_STAGES = 10_000


class BuiltStages:
    """All stages are blocks of one Pyomo model, so that a stage can use the variables of those before it."""

    def __init__(
        self,
        path: Path,
        source: bytes,
        count: int | None,
        arguments: Mapping[str, Any],
        risk: NestedRisk | None,
    ) -> None:
        module = run_module(path, source)
        make_stage, make_outcomes = _creators(module, path, arguments)
        count = getattr(module, "STAGES", None) if count is None else count
        if not isinstance(count, int) or not 1 <= count <= MAX_STAGES:
            raise InputError(
                f"{path}: does not say how many stages it has; set STAGES = 12 in it, or give --set stages=12"
            )
        self.model = model = pyo.ConcreteModel()
        model.stage = pyo.Block(range(1, count + 1))
        tables: list[Outcomes] = []
        self.parameters: list[list[Any]] = []
        objectives = []
        for stage, block in model.stage.items():
            with blamed_on(path, f"creating stage {stage}"):
                make_stage(block, stage, model.stage[stage - 1] if stage > 1 else None)
                objectives += _objectives(block)
            with blamed_on(path, f"creating the outcomes of stage {stage}"):
                tables.append(read_outcomes(make_outcomes(stage), tables[-1].node_names if tables else []))
                self.parameters.append([_parameter(block, name) for name in tables[-1].observed])
        with blamed_on(path, "joining its stages"):
            self._join(objectives)
            self.graph = self._compile(tables, risk)
        if (misplaced := self.graph.misplaced()) is not None:
            raise InputError(
                f"{path}: {misplaced}. Use a parameter only in its own stage; "
                "to remember it, set a variable equal to it"
            )
        self.names = [name.partition("].")[2] for name in self.graph.path.column_names]

    def unused_observations(self) -> dict[str, int]:
        """Those that vary and change nothing, each with the first such stage."""
        found: dict[str, int] = {}
        for stage, chance in enumerate(self.graph.chances, 1):
            count = len(chance.observed)
            _, numbers = chance.changes(np.eye(count + 1, count))
            is_unused = (numbers[:-1] == numbers[-1]).all(axis=1) & (np.ptp(chance.outcomes, axis=0) > 0)
            found = {chance.observed[column]: stage for column in np.flatnonzero(is_unused).tolist()} | found
        return found

    def _join(self, objectives: list[Any]) -> None:
        if not objectives:
            raise InputError(
                "no stage has an objective; give each a pyo.Objective for its own cost or profit"
            )
        if len({objective.sense for objective in objectives}) != 1:
            raise InputError("its stages need objectives that all minimise or all maximise")
        self.sense = "max" if objectives[0].sense == pyo.maximize else "min"
        for objective in objectives:
            objective.deactivate()
        self.model.total = pyo.Objective(expr=sum(one.expr for one in objectives), sense=objectives[0].sense)
        require_plain(self.model)

    def _compile(self, tables: list[Outcomes], risk: NestedRisk | None) -> Graph:
        by_stage = [list(block.component_data_objects(pyo.Var)) for block in self.model.stage.values()]
        observed = dict(enumerate(parameter for stage in self.parameters for parameter in stage))
        try:
            self.template = Template(self.model, data={"observed": observed}, sort=True)
        except KeyError:
            raise InputError(
                "uses a variable that is not part of any stage; attach it to the block"
            ) from None
        except ValueError as error:
            raise InputError(
                f"{error}; give each product or function of parameters a parameter of its own"
            ) from None
        require_modest(self.template.base)
        stages = np.empty(self.template.width, dtype=np.int64)
        for stage, variables in enumerate(by_stage):
            stages[self.template.columns(variables)] = stage
        chances = [
            Chance(table.observed, table.values, self.template.changes(own), *table[2:])
            for table, own in zip(tables, self.parameters, strict=True)
        ]
        return Graph(self.template.base, stages, chances, risk)


def _creators(module: Any, path: Path, arguments: Mapping[str, Any]) -> list[Callable[..., Any]]:
    """Each function is given those of the case's arguments that it takes."""
    found, offered = [], []
    for name, usage in (("stage_creator", "block, stage, previous"), ("outcome_creator", "stage")):
        if not callable(function := getattr(module, name, None)):
            raise InputError(f"{path}: defines no {name}({usage}); `vppdecomp new hydro DIR` shows one")
        parameters = list(inspect.signature(function).parameters.values())[usage.count(",") + 1 :]
        takes_any = any(one.kind is one.VAR_KEYWORD for one in parameters)
        names = list(arguments) if takes_any else [one.name for one in parameters]
        own = {key: value for key, value in arguments.items() if key in names}
        found.append(lambda *given, function=function, own=own: function(*given, **own))
        offered += names
    for key in (key for key in arguments if key not in offered):
        raise InputError(f"{path}: takes no argument '{key}'. {suggest(key, [*offered, 'stages'])}")
    return found  # type: ignore[return-value]


def _objectives(block: Any) -> list[Any]:
    found = list(block.component_data_objects(pyo.Objective, active=True))
    if len(found) > 1:
        raise InputError(f"has {len(found)} active objectives; give one, for the stage's own cost or profit")
    if found and pyo.polynomial_degree(found[0].expr) not in (0, 1):
        raise InputError(
            f"{found[0].local_name} is not linear; only linear and mixed-integer linear models are solved"
        )
    return found


def _parameter(block: Any, name: str) -> Any:
    found = block.find_component(name)
    if (
        getattr(found, "ctype", None) is not pyo.Param
        or found.is_indexed()
        or not found.parent_component().mutable
    ):
        names = [
            one.getname(fully_qualified=True, relative_to=block)
            for parameter in block.component_objects(pyo.Param)
            if parameter.mutable
            for one in map(parameter.__getitem__, parameter.index_set() if parameter.is_indexed() else [None])
        ]
        fix = suggest(name, names) if names else "Add a Param with mutable=True."
        raise InputError(f"the stage has no single mutable parameter '{name}'. {fix}")
    return found
