"""One path of the wind tree, in Pyomo. A step's variables are shared by the leaves under its node.

Demand gets its destination when it is postponed. While the tree does not branch, nothing new is learnt by
waiting, so such demand may as well wait in one backlog and be booked to its steps at the next fork. That
leaves the optimum as it is, and fixes most from/to variables at 0. `shifts.py` recovers the full table.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from vppdecomp.arrays import Bools, Floats, Ints
from vppdecomp.assets.storage import add_storage
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.template import Template
from vppdecomp.models.balancing.shifts import trace_shifts
from vppdecomp.models.balancing.system import LEAST_SURPLUS, Pack, System

_DATA = ("error", "most_backup", "most_spill", "may_shift", "may_book", "may_wait")


def build_path(
    system: System, packs: list[Pack], spans: tuple[int, ...], add_shifts: Callable[[Any, System], None]
) -> Any:
    model, steps, rates = pyo.ConcreteModel(), range(system.periods), system.rates
    for name in _DATA:
        model.add_component(name, pyo.Param(steps, initialize=0.0, mutable=True, domain=pyo.Reals))
    model.battery = pyo.Block([pack.name for pack in packs])
    for pack in packs:
        add_storage(model.battery[pack.name], pack.storage, system.periods, system.hours)
        _add_ramps(model.battery[pack.name], pack, steps, spans)
        _add_headroom(model.battery[pack.name], pack, steps, system.hours)
    if system.delay:
        _add_demand(model, system, add_shifts)
    model.backup = pyo.Var(steps, bounds=lambda _, t: (0, model.most_backup[t]))
    model.spill = pyo.Var(steps, bounds=lambda _, t: (0, model.most_spill[t]))
    if not system.settings.market.discharge_while_spilling:
        _forbid_spilling_discharge(model, steps)

    @model.Constraint(steps)
    def balance_power(model: Any, t: int) -> Any:
        batteries = sum(battery.discharge[t] - battery.charge[t] for battery in model.battery.values())
        demand = model.postponed[t] - int(system.supplies_arrivals) * model.arriving[t] if system.delay else 0
        return model.error[t] + batteries + demand + model.backup[t] - model.spill[t] == 0

    flows = [("backup", model.backup), ("spill", model.spill)]
    flows += [
        (way, block.component(way)) for block in model.battery.values() for way in ("charge", "discharge")
    ]
    flows += [("shift", model.postponed)] if system.delay else []
    capacity = float(rates["capacity"] @ system.shiftable)
    model.cost = pyo.Objective(expr=capacity + sum(rates[r][t] * flow[t] for r, flow in flows for t in steps))
    return model


def _forbid_spilling_discharge(model: Any, steps: range) -> None:
    """A step that spills has every battery in its charging mode, in which it may also stand idle."""

    @model.Constraint(list(model.battery), steps)
    def spill_only_while_charging(model: Any, name: str, t: int) -> Any:
        return model.spill[t] <= model.most_spill[t] * model.battery[name].charging[t]


def _add_ramps(block: Any, pack: Pack, steps: range, spans: tuple[int, ...]) -> None:
    """Only the mode in use gets its ramp. Spans of several steps add nothing but a tighter relaxation."""

    def limit_rise(power: Any, t: int, span: int, ramp: float, most: float, in_mode: Any) -> Any:
        if span > t + 1 or span * ramp >= most:
            return pyo.Constraint.Skip
        return power[t] <= (power[t - span] if t >= span else 0) + span * ramp * in_mode

    @block.Constraint(steps, spans)
    def ramp_charge(block: Any, t: int, span: int) -> Any:
        return limit_rise(block.charge, t, span, pack.charge_ramp, pack.storage.charge_mw, block.charging[t])

    @block.Constraint(steps, spans)
    def ramp_discharge(block: Any, t: int, span: int) -> Any:
        most, discharging = pack.storage.discharge_mw, 1 - block.charging[t]
        return limit_rise(block.discharge, t, span, pack.discharge_ramp, most, discharging)


def _add_headroom(block: Any, pack: Pack, steps: range, hours: float) -> None:
    """True of every schedule. They stop the relaxation from charging a full battery while discharging it."""
    storage = pack.storage

    def before(t: int) -> Any:
        return block.energy[t - 1] if t else storage.initial_mwh

    @block.Constraint(steps)
    def charge_within_room(block: Any, t: int) -> Any:
        return before(t) + hours * storage.charge_efficiency * block.charge[t] <= storage.max_mwh

    @block.Constraint(steps)
    def discharge_within_store(block: Any, t: int) -> Any:
        return before(t) - hours / storage.discharge_efficiency * block.discharge[t] >= storage.min_mwh


def targets_of(system: System) -> list[list[int]]:
    """The steps to which each step's demand may move."""
    steps, earliest = range(system.periods), -system.delay if system.backward else 0
    return [[r for r in range(t + earliest, t + system.delay + 1) if r != t and r in steps] for t in steps]


def _add_demand(model: Any, system: System, add_shifts: Callable[[Any, System], None]) -> None:
    """`add_shifts` adds `arriving`, and ties it to what was postponed."""
    steps, room = range(system.periods), system.most_arriving
    model.postponed = pyo.Var(steps, bounds=lambda _, t: (0, system.shiftable[t] * model.may_shift[t]))
    add_shifts(model, system)
    if (demand := system.settings.demand) is not None and demand.max_kw is not None:
        spare = np.clip(demand.max_kw / system.unit_kw - system.unshifted_load, 0, room)
        model.limit_load = pyo.Constraint(steps, rule=lambda m, t: m.arriving[t] - m.postponed[t] <= spare[t])


def _add_backlog(model: Any, system: System) -> None:
    steps, shiftable, room = range(system.periods), system.shiftable, system.most_arriving
    targets = targets_of(system)
    model.arriving = pyo.Var(steps, bounds=lambda _, t: (0, room[t]))
    model.backlog = pyo.Var(steps, bounds=lambda _, t: (0, shiftable[: t + 1].sum() * model.may_wait[t]))
    pairs = [(t, r) for t in steps for r in targets[t]]
    model.booked = pyo.Var(pairs, bounds=lambda _, t, r: (0, room[r] * model.may_book[t]))
    # What arrives without a booking comes out of the backlog.
    unbooked = {r: model.arriving[r] for r in steps}
    for t, r in pairs:
        unbooked[r] = unbooked[r] - model.booked[t, r]
    model.released = pyo.Var(steps, bounds=lambda _, t: (0, room[t] * model.may_wait[t - 1] if t else 0))
    model.count_arrivals = pyo.Constraint(steps, rule=lambda _, t: model.released[t] == unbooked[t])

    @model.Constraint(steps)
    def balance_backlog(model: Any, t: int) -> Any:
        carried = (model.backlog[t - 1] if t else 0) - model.released[t]
        return model.backlog[t] == carried + model.postponed[t] - sum(model.booked[t, r] for r in targets[t])

    @model.Constraint(steps[1:])
    def release_earlier_demand(model: Any, t: int) -> Any:
        return model.released[t] <= model.backlog[t - 1]


def _needs_mode(system: System, pack: Pack) -> Bools:
    """The steps in which charging and discharging at once could pay. Elsewhere netting out is free."""
    if not system.settings.market.discharge_while_spilling:
        return np.ones(system.periods, dtype=bool)
    storage, rates = pack.storage, system.rates
    kept = storage.charge_efficiency * storage.discharge_efficiency
    burning_pays = rates["charge"] + kept * rates["discharge"] < (1 - kept) * rates["spill"]
    ramps = pack.charge_ramp < storage.charge_mw or pack.discharge_ramp < storage.discharge_mw
    # Power kept up in the idle direction would give the next step a head start on its ramp.
    return burning_pays | (ramps & (np.arange(system.periods) < system.periods - 1))


class BalancingFormulation(ABC):
    """The compiled path, and where its variables are among the columns."""

    def __init__(
        self, system: System, spans: tuple[int, ...], add_shifts: Callable[[Any, System], None]
    ) -> None:
        self.system = system
        packs = [pack.tightened(system.periods, system.hours) for pack in system.packs]
        self.model = model = build_path(system, packs, spans, add_shifts)
        self.by_step: list[list[Any]] = [[] for _ in range(system.periods)]
        for variable in model.component_data_objects(pyo.Var):
            self.by_step[np.ravel(variable.index())[0]].append(variable)
        # The root decides nothing, and the nodes of the last step are the leaves themselves.
        shared = [[], *self.by_step[:-1]]
        self.widths = tuple(map(len, shared))
        self.template = Template(model, shared, {name: model.component(name) for name in _DATA})
        self.columns = self.template.columns
        self.integer = np.zeros(self.template.width, dtype=bool)
        for pack in packs:
            self.integer[self.columns(model.battery[pack.name].charging)] = _needs_mode(system, pack)
        self._most_drawn = sum(pack.storage.charge_mw for pack in packs) + system.most_arriving
        spilling = packs if system.settings.market.discharge_while_spilling else []
        self._most_discharge_spilled = sum(pack.storage.discharge_mw for pack in spilling)

    def data_for(self, error: Floats, steps: int | slice) -> dict[str, np.ndarray]:
        """The parameters that follow from the errors in these steps."""
        may_shift = (error <= LEAST_SURPLUS) | self.system.shifts_in_surplus
        most_fed = self._most_discharge_spilled + self.system.shiftable[steps] * may_shift
        return {
            "error": error,
            "most_backup": np.maximum(self._most_drawn[steps] - error, 0),
            "most_spill": np.maximum(most_fed + error, 0),
            "may_shift": may_shift,
        }

    @abstractmethod
    def shifts(self, leaves: Ints, solutions: Floats) -> Iterator[Floats]:
        """For each leaf, the demand that moves, by the step that it leaves and the step that it goes to."""


class TreeFormulation(BalancingFormulation):
    """For the methods that take a program for each leaf."""

    def __init__(self, system: System) -> None:
        super().__init__(system, (1, 2), _add_backlog)

    def may_wait(self, leaf: int) -> Bools:
        """The steps after which a backlog may remain. It has no ages, so a longest delay rules it out."""
        system = self.system
        return ~system.forks[leaf] & (system.delay == system.periods - 1 and not system.backward)

    def program(self, leaf: int) -> Program:
        data, may_wait = (
            self.data_for(self.system.errors(np.array([leaf]))[0], slice(None)),
            self.may_wait(leaf),
        )
        return replace(
            self.template.program(**data, may_book=~may_wait, may_wait=may_wait), integer=self.integer
        )

    def shifts(self, leaves: Ints, solutions: Floats) -> Iterator[Floats]:
        model, periods = self.model, self.system.periods
        columns = [self.columns(flow) for flow in (model.postponed, model.released, model.booked)]
        pairs, booked = tuple(np.array(list(model.booked)).T), np.zeros((periods, periods))
        for leaf, solution in zip(leaves, np.maximum(solutions, 0), strict=True):
            postponed, released, booked[pairs] = (solution[place] for place in columns)
            yield trace_shifts(postponed, released, booked, self.may_wait(leaf))
