"""A module in mpi-sppy's convention, called as its `generic_cylinders` would call it."""

import inspect
import math
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from vppdecomp.engine.sppy import import_quietly
from vppdecomp.errors import Faults, InputError, suggest
from vppdecomp.formats.limits import MAX_SCENARIOS, check_limit
from vppdecomp.models.external.user_code import blamed_on, run_module

_TREE_ARGUMENTS = ("num_scens", "branching_factors")
_GIVE_COUNT = "give it as in --set num_scens=100, or --set branching_factors=[3,3] for more than two stages"


class Creator:
    def __init__(self, path: Path, source: bytes, arguments: Mapping[str, Any], first_name: str) -> None:
        self.path = path
        self._module = run_module(path, source)
        if not callable(getattr(self._module, "scenario_creator", None)):
            raise InputError(
                f"{path}: defines no scenario_creator(scenario_name, ...); add one that returns a Pyomo model"
            )
        config = self._configure(arguments)
        self.branching_factors: list[int] = list(config.get("branching_factors") or ())
        self._require_count(config)
        self._keywords = self._make_keywords(config, arguments)
        self.names = self._make_names(self._count(config), first_name)

    @property
    def rho_setter(self) -> Callable[[Any], Any] | None:
        """Takes a scenario's model, and returns pairs of a variable's `id` and its rho."""
        return getattr(self._module, "_rho_setter", None)

    def build(self, position: int) -> Any:
        """A new Pyomo model of the scenario at this position in `names`."""
        named = hasattr(self._module, "scenario_names_creator")
        hint = "" if named or position else "; if the module names it otherwise, set first_name"
        with blamed_on(self.path, f"creating scenario {self.names[position]}{hint}"):
            return self._module.scenario_creator(self.names[position], **self._keywords)

    def _configure(self, arguments: Mapping[str, Any]) -> Any:
        config = import_quietly("mpisppy.utils.config").Config()
        if hasattr(self._module, "inparser_adder"):
            with blamed_on(self.path, "calling inparser_adder"):
                self._module.inparser_adder(config)
        if "num_scens" in arguments:  # only then, since kw_creator may insist on adding it
            config.num_scens_optional()
        config.add_branching_factors()
        direct = [] if hasattr(self._module, "kw_creator") else self._parameters()
        offered = list(dict.fromkeys([*config, "num_scens", *direct]))
        config.popular_args()  # kw_creator may count on the driver's own options
        faults = Faults()
        for key, value in arguments.items():
            with faults.collect():
                if key in config:
                    self._assign(config, key, value)
                elif key not in offered and "**" not in offered:
                    raise InputError(f"{self.path}: takes no argument '{key}'. {suggest(key, offered)}")
        faults.raise_any()
        return config

    def _assign(self, config: Any, key: str, value: Any) -> None:
        try:
            config[key] = value
        except (ValueError, TypeError) as error:
            reason = str(error).strip().splitlines()[-1].strip()
            raise InputError(f"{self.path}: {key}: {value!r} is not valid ({reason}); correct it") from None
        if isinstance(value, float) and type(config[key]) is int and config[key] != value:
            raise InputError(f"{self.path}: {key}: should be a whole number, not {value}")

    def _parameters(self) -> list[str]:
        """Those of `scenario_creator` after the name. `**` stands for any."""
        parameters = list(inspect.signature(self._module.scenario_creator).parameters.values())[1:]
        return ["**" if item.kind is item.VAR_KEYWORD else item.name for item in parameters]

    def _count(self, config: Any) -> int | None:
        return math.prod(self.branching_factors) if self.branching_factors else config.get("num_scens")

    def _require_count(self, config: Any) -> None:
        count, stated = self._count(config), config.get("num_scens")
        if count is None:
            return
        if min([count, *self.branching_factors]) < 1:
            raise InputError(f"{self.path}: num_scens and branching_factors must be 1 or more")
        if stated not in (None, count):
            raise InputError(
                f"{self.path}: num_scens is {stated}, but branching_factors make {count}; leave num_scens out"
            )
        check_limit(count, MAX_SCENARIOS, "scenarios", str(self.path), "ask for fewer")

    def _make_keywords(self, config: Any, arguments: Mapping[str, Any]) -> dict[str, Any]:
        if hasattr(self._module, "kw_creator"):
            hint = "" if self._count(config) else f"; if it needs the number of scenarios, {_GIVE_COUNT}"
            with blamed_on(self.path, f"calling kw_creator{hint}"):
                return dict(self._module.kw_creator(config))
        taken = self._parameters()
        defaults = {key: config[key] for key in taken if config.get(key) is not None}
        return defaults | {
            key: config.get(key, value)
            for key, value in arguments.items()
            if key in taken or ("**" in taken and key not in _TREE_ARGUMENTS)
        }

    def _make_names(self, count: int | None, first_name: str) -> list[Any]:
        if hasattr(self._module, "scenario_names_creator"):
            hint = "" if count else f" with no number of scenarios; {_GIVE_COUNT}"
            with blamed_on(self.path, f"calling scenario_names_creator{hint}"):
                names = list(self._module.scenario_names_creator(count))
        elif count is None:
            raise InputError(f"{self.path}: does not say how many scenarios it has; {_GIVE_COUNT}")
        else:
            stem = first_name.rstrip("0123456789")
            digits = first_name[len(stem) :]
            names = [f"{stem}{int(digits) + number:0{len(digits)}}" for number in range(count)]
        repeated = [name for name, times in Counter(map(str, names)).items() if times > 1]
        if repeated or not names:
            found = f"'{repeated[0]}' more than once" if repeated else "no names"
            raise InputError(f"{self.path}: scenario_names_creator returned {found}; return each name once")
        return names
