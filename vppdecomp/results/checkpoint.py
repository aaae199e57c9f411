"""Checkpoints: a numbered folder with a NumPy archive from each rank, made valid by a manifest of their hashes."""

import hashlib
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from vppdecomp.engine.problem import Plan
from vppdecomp.engine.search import Duals, Search
from vppdecomp.engine.world import World
from vppdecomp.errors import InputError
from vppdecomp.results.files import read_json, write_json, writing

FORMAT = 1
_KEPT = 2

Arrays = dict[str, np.ndarray]


def save_checkpoint(folder: Path, search: Search) -> None:
    """Collective."""
    world = search.world
    target = world.broadcast(_new_folder(folder) if world.is_root else folder)
    part = target / f"part-{world.rank:05}.npz"
    with writing(part) as scratch, scratch.open("wb") as file:
        np.savez(file, allow_pickle=False, **_arrays(search))
    hashes = dict(world.gather_all((part.name, _hash(part))))
    if world.is_root:
        write_json(target / "manifest.json", {"format": FORMAT, "parts": hashes})
        whole = [found for found in _numbered(folder) if (found / "manifest.json").exists()]
        for old in set(_numbered(folder)) - set(whole[-_KEPT:]):
            shutil.rmtree(old, ignore_errors=True)


def load_checkpoint(folder: Path, search: Search) -> bool:
    """Collective: enter the newest sound checkpoint in `search`. Ranks share out the parts, however many."""
    world = search.world
    candidates = world.broadcast(_numbered(folder) if world.is_root else [])
    damaged = False
    for candidate in reversed(candidates):
        manifest = world.broadcast(_read_manifest(candidate) if world.is_root else None)
        parts = None if manifest is None else _read_parts(candidate, manifest["parts"], world)
        if not world.any(parts is None):
            _restore(search, parts or [])
            search.on_note(f"Resuming from checkpoint {candidate.name}, at iteration {search.iteration}.")
            return True
        damaged |= world.broadcast((candidate / "manifest.json").exists())
        search.on_note(f"Checkpoint {candidate.name} is torn or damaged, and was passed over.")
    if damaged:
        raise InputError(f"{folder}: no checkpoint is sound. Restore one, or start again with --overwrite.")
    return False


def _arrays(search: Search) -> dict[str, Any]:
    plan, duals = search.record.plan, search.read_duals()
    arrays: dict[str, Any] = {
        "plan_leaves": plan.leaves,
        "plan_costs": plan.costs,
        "plan_lengths": np.array([len(solution) for solution in plan.solutions], dtype=np.int64),
        "plan_values": np.concatenate([np.empty(0), *plan.solutions]),
    }
    if duals is not None:
        arrays |= {"leaves": duals.leaves, "multipliers": duals.multipliers}
    if search.world.is_root:
        arrays |= {
            "iteration": search.iteration,
            "bounds": search.record.bounds,
            "bound": search.record.bound,
        }
        if duals is not None:
            arrays |= {"variables": duals.variables, "center": duals.center, "rho": duals.rho}
    return arrays


def _restore(search: Search, parts: list[Arrays]) -> None:
    world = search.world
    names = ("iteration", "bounds", "bound", "variables", "center", "rho")
    common = world.broadcast(
        {name: parts[0][name] for name in names if name in parts[0]} if world.is_root else {}
    )
    search.iteration = int(common["iteration"])
    search.record.offer_bounds(common["bounds"])
    search.record.offer_total_bound(float(common["bound"]))
    search.record.offer_plan(Plan.join([_plan(part) for part in parts]))
    if "rho" in common:
        width = world.broadcast(parts[0]["multipliers"].shape[1] if world.is_root else 0)
        leaves = np.concatenate([np.empty(0, dtype=np.int64), *(part["leaves"] for part in parts)])
        multipliers = np.vstack([np.empty((0, width)), *(part["multipliers"] for part in parts)])
        duals = Duals(leaves, multipliers, common["variables"], common["center"], common["rho"])
        search.read_duals = lambda: duals


def _plan(part: Arrays) -> Plan:
    solutions = np.split(part["plan_values"], np.cumsum(part["plan_lengths"]))[:-1]
    return Plan(part["plan_leaves"], solutions, part["plan_costs"])


def _read_manifest(candidate: Path) -> dict[str, Any] | None:
    try:
        manifest = read_json(candidate / "manifest.json", newest_format=2**31)
    except InputError:
        return None
    if manifest["format"] > FORMAT:
        raise InputError(
            f"{candidate} has checkpoint format {manifest['format']}; upgrade vppdecomp to resume it"
        )
    return manifest if isinstance(manifest.get("parts"), dict) and manifest["parts"] else None


def _read_parts(candidate: Path, hashes: dict[str, str], world: World) -> list[Arrays] | None:
    parts = []
    for name in sorted(hashes)[world.rank :: world.size]:
        if not (candidate / name).is_file() or _hash(candidate / name) != hashes[name]:
            return None
        with np.load(candidate / name, allow_pickle=False) as archive:
            parts.append(dict(archive))
    return parts


def _numbered(folder: Path) -> list[Path]:
    return sorted(
        (entry for entry in folder.glob("*") if entry.name.isdigit()), key=lambda entry: int(entry.name)
    )


def _new_folder(folder: Path) -> Path:
    target = folder / f"{max((int(entry.name) for entry in _numbered(folder)), default=0) + 1:06}"
    target.mkdir(parents=True)
    return target


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
