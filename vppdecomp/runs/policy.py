"""A stored policy, which gives the next decision for a state and what was just observed."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.ranks.clock import Unlimited
from vppdecomp.engine.sddp.policy import CutPolicy, PortableCuts
from vppdecomp.engine.sddp.solver import Batch
from vppdecomp.engine.solvers import Tuning, make_solver
from vppdecomp.errors import InfeasibleError, InputError, suggest
from vppdecomp.models.base import Tables
from vppdecomp.models.staged import StagedModel


class _StoredRun(Protocol):
    """What a policy needs of a `Result`."""

    @property
    def summary(self) -> Mapping[str, Any]: ...

    def __getattr__(self, name: str) -> Any: ...


class State(NamedTuple):
    """All that a stage takes over from those before it."""

    stage: int
    """The one that is to be decided next, counted from 1."""
    values: Mapping[str, float]
    node: int | str = 0
    """The regime, or the node of a listed tree, in which the last stage ended."""


class Decision(NamedTuple):
    """What a policy does in one stage."""

    values: dict[str, float]
    """Each of the stage's variables."""
    objective: float
    """The stage's own cost, or profit."""
    state: State | None
    """For the next stage, or None after the last."""


class Policy:
    """Decides stage by stage, also for values that are not in the tree. Get one from `Result.policy`."""

    def __init__(self, result: _StoredRun) -> None:
        self._model, self._policy = open_policy(result)
        names, self._sizes = self._model.labels
        self._names = np.asarray(names, dtype=object)

    @property
    def stages(self) -> int:
        """Their number."""
        return len(self._policy.stages)

    @property
    def start(self) -> State:
        """The state before the first stage."""
        return State(1, {})

    def observed(self, stage: int) -> list[str]:
        """The names of what this stage observes."""
        return list(self._policy.graph.chances[self._position(stage)].observed)

    def decide(
        self, state: State, observed: Mapping[str, float] | None = None, node: int | str | None = None
    ) -> Decision:
        """The decision in `state`, once `observed` is known. Raises `VppdecompError` if none is feasible.

        `observed` may be left out in a stage with only one outcome. `node` names the regime that has begun, and is by
        default that of the nearest outcome. To go on from measured values, give `state._replace(values=...)`.
        """
        if state is None:
            raise InputError(
                f"state: the last of the {self.stages} stages is decided; begin again with policy.start"
            )
        at, policy = self._position(state.stage), self._policy
        stage, chance = policy.stages[at], policy.graph.chances[at]
        names, sizes = self._names[stage.columns], self._sizes[stage.columns]
        held, units = len(stage.form.incoming), stage.units * sizes
        incoming = (
            _in_order(state.values, _state_names(self._model, policy, at), f"the state of stage {at + 1}")
            / units[:held]
        )
        seen = chance.outcomes[0]
        if observed is not None or len(chance.outcomes) > 1:
            seen = _in_order(observed or {}, chance.observed, f"what stage {at + 1} observes")
        step = policy.in_life(at, seen[None], np.array([self._node(at - 1, state.node) if at else 0]))
        nodes = step.nodes if node is None else np.array([self._node(at, node)])
        solutions, objectives, _ = policy.decide(
            at, Batch(incoming[None], step.rows, step.values, step.rows, nodes)
        )
        if objectives[0] == math.inf:
            raise InfeasibleError(
                f"stage {at + 1} has no decision for this state and observation that keeps its limits, "
                "and those of every later outcome"
            )
        values = solutions[0, : len(names)] * units + 0.0
        cost = policy.money * float(objectives[0] - solutions[0, -1])
        after = None
        if at + 1 < self.stages:
            outgoing = policy.states_after(at, solutions)[0] * units[stage.outgoing] + 0.0
            reached = chance.node_names[nodes[0]] if chance.node_names else int(nodes[0])
            after = State(
                at + 2,
                dict(zip(_state_names(self._model, policy, at + 1), outgoing.tolist(), strict=True)),
                reached,
            )
        own = dict(zip(names[held:].tolist(), values[held:].tolist(), strict=True))
        return Decision(own, (-cost if self._model.sense == "max" else cost) + 0.0, after)

    def _position(self, stage: int) -> int:
        if stage not in range(1, self.stages + 1):
            raise InputError(f"stage: give 1 to {self.stages}, not {stage!r}")
        return stage - 1

    def _node(self, at: int, node: int | str) -> int:
        chance = self._policy.graph.chances[at]
        if node in chance.node_names:
            return chance.node_names.index(node)
        if node in range(chance.node_count):
            return int(node)
        known = (
            suggest(str(node), chance.node_names)
            if chance.node_names
            else f"Give 0 to {chance.node_count - 1}."
        )
        raise InputError(f"node: stage {at + 1} has no node {node!r}. {known}")

    def __repr__(self) -> str:
        return f"Policy(stages={self.stages}, cuts={sum(len(cuts.nodes) for cuts in self._policy.cuts)})"


def policy_tables(policy: CutPolicy, model: StagedModel[Any]) -> Tables:
    """A stage's `cuts` are on the `states` that it hands on, in their order. Both are in the path's own units."""
    portable = policy.portable()
    widths = np.concatenate([np.full(len(cuts.nodes), cuts.rows.shape[1] - 2) for cuts in portable])
    slopes = np.concatenate([cuts.rows[:, :-2].ravel() for cuts in portable])
    cuts = {
        "stage": np.repeat(np.arange(len(portable)) + 1, [len(cuts.nodes) for cuts in portable]),
        "node": np.concatenate([cuts.nodes for cuts in portable]),
        "feasibility": np.concatenate([cuts.rows[:, -1] == 0 for cuts in portable]),
        "constant": np.concatenate([cuts.rows[:, -2] for cuts in portable]),
        "slopes": pa.LargeListArray.from_arrays(np.append(0, np.cumsum(widths)), slopes).to_numpy(
            zero_copy_only=False
        ),
    }
    later = range(1, len(portable))
    states = {
        "stage": np.repeat(np.array(later, dtype=np.int64), [len(portable[at].reference) for at in later]),
        "name": pd.array([name for at in later for name in _state_names(model, policy, at)], "string"),
        "typical": np.concatenate([cuts.reference for cuts in portable]),
    }
    return {"cuts": pd.DataFrame(cuts), "states": pd.DataFrame(states)}


def open_policy(result: _StoredRun) -> tuple[StagedModel[Any], CutPolicy]:
    if "cuts" not in result.tables:
        held = (
            "no plan"
            if result.objective is None
            else f"a plan for its own scenarios, made by {result.summary['method']}"
        )
        raise InputError(
            f"{result.folder or 'this run'} holds {held}, and no policy; solve the case with --method sddp"
        )
    model, options = result.case.model, result.summary["options"]
    assert isinstance(model, StagedModel)
    solver = make_solver(options["solver"], Unlimited(), tuning=Tuning(options["solver_options"] or {}))
    policy, cuts, states = CutPolicy(model.graph, solver), result.cuts, result.states
    portable = []
    for at in range(len(policy.stages)):
        own, incoming = cuts[cuts["stage"] == at + 1], states[states["stage"] == at]
        if incoming["name"].tolist() != _state_names(model, policy, at):
            raise InputError(
                f"{result.folder}: the policy is for another formulation of this model; "
                "run it with the software and the files that made it, or solve the case afresh"
            )
        slopes = np.array(own["slopes"].tolist()).reshape(len(own), int((states["stage"] == at + 1).sum()))
        rows = np.column_stack([slopes, own["constant"], own["feasibility"] - 1.0])
        nodes: Ints = own["node"].to_numpy(dtype=np.int64)
        portable.append(PortableCuts(rows, nodes, 0 * nodes, incoming["typical"].to_numpy(dtype=float)))
    policy.take_up(portable)
    return model, policy


def _state_names(model: StagedModel[Any], policy: CutPolicy, at: int) -> list[str]:
    """Of what comes into a stage. One that was decided before the last stage has its own stage added."""
    stage, names, stages = policy.stages[at], model.labels[0], policy.graph.column_stages
    columns = stage.columns[: len(stage.form.incoming)].tolist()
    return [
        names[column] + ("" if stages[column] == at - 1 else f"@{stages[column] + 1}") for column in columns
    ]


def _in_order(given: Mapping[str, float], names: Sequence[str], what: str) -> Floats:
    if not hasattr(given, "keys"):
        raise InputError(f"{what}: give a mapping with {', '.join(names[:5])}, not {given!r:.60}")
    for name in (name for name in dict(given) if name not in names):
        raise InputError(
            f"{what}: there is no '{name}'. {suggest(str(name), names) if names else 'Give nothing.'}"
        )
    for name in names:
        if name not in given:
            raise InputError(f"{what}: '{name}' is missing; add it")
        if not isinstance(given[name], Real) or not math.isfinite(given[name]):
            raise InputError(f"{what}: '{name}' should be a finite number, not {given[name]!r:.60}")
    return np.array([given[name] for name in names], dtype=float)
