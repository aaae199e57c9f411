"""Checkpoints: a numbered folder with a NumPy archive from each rank, made valid by a list of hashes."""

import hashlib
import json
import shutil
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vppdecomp import __version__
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.state import BaseSearch
from vppdecomp.errors import InputError
from vppdecomp.formats.files import read_json, storing, sync_folder, write_json, writing
from vppdecomp.runs.stored_case import stored_identity

PLAN_FORMAT = 2
"""Format 1 has every plan in full. Format 2 may have schedules instead, and says so in its manifest."""
POLICY_FORMAT = 3
"""It has cuts, and no plan."""
MANIFEST = "manifest.json"
_KEPT = 2

Arrays = dict[str, np.ndarray]


class Checkpoint(NamedTuple):
    path: Path
    manifest: dict[str, Any]
    parts: list[Arrays]
    """This rank's share of them."""


def write_checkpoint(folder: Path, world: World, arrays: dict[str, Any], facts: dict[str, Any]) -> None:
    """Collective. `folder` lies in a run folder, beside the stored case. Rank 0's `facts` go into the manifest."""
    target = world.broadcast(_new_folder(folder) if world.is_root else folder)
    part = target / _part_name(world.rank)
    with writing(part) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)
    hashes = world.gather_all(_hash(part))
    if world.is_root:
        case = stored_identity(folder.parent / "inputs")
        manifest = facts | {"version": __version__, "case": case, "parts": hashes}
        write_json(target / MANIFEST, manifest | {"seal": _seal(manifest)})
        sync_folder(folder)
        _prune(folder)


def read_checkpoint(folder: Path, search: BaseSearch[Any]) -> Checkpoint | None:
    """Collective: the newest sound checkpoint. Ranks share out the parts, however many."""
    world = search.world
    damaged: list[Path] = []
    for candidate in world.broadcast(_numbered(folder)[::-1] if world.is_root else []):
        manifest = world.broadcast(_read_manifest(candidate) if world.is_root else None)
        parts = None if manifest is None else _read_parts(candidate, manifest["parts"], world)
        if not world.any(parts is None):
            assert manifest is not None and parts is not None
            if world.any(world.is_root and manifest["case"] != stored_identity(folder.parent / "inputs")):
                raise InputError(
                    f"{candidate} was written for another case than its run folder's; move it away."
                )
            _set_aside(damaged)
            return Checkpoint(candidate, manifest, parts)
        if world.is_root and (candidate / MANIFEST).exists():
            damaged.append(candidate)
        search.on_note(f"Checkpoint {candidate.name} is torn or damaged, and was passed over.")
    if world.any(bool(damaged)):
        raise InputError(f"{folder}: no checkpoint is sound. Restore one, or start again with --overwrite.")
    return None


def newest_manifest(folder: Path) -> dict[str, Any]:
    """The newest that is sound, or an empty one."""
    return next(filter(None, map(_read_manifest, reversed(_numbered(folder)))), {})


def _read_manifest(candidate: Path) -> dict[str, Any] | None:
    try:
        manifest = read_json(candidate / MANIFEST, newest_format=2**31)
    except InputError:
        return None
    if manifest.pop("seal", None) != _seal(manifest):
        return None
    if manifest["format"] > POLICY_FORMAT:
        raise InputError(
            f"{candidate} has checkpoint format {manifest['format']}; upgrade vppdecomp to resume it"
        )
    return manifest


def _seal(manifest: dict[str, Any]) -> str:
    """Shows damage to the manifest itself. Every later format must seal in the same way."""
    return hashlib.sha256(json.dumps(manifest, sort_keys=True).encode()).hexdigest()


def _read_parts(candidate: Path, hashes: list[str], world: World) -> list[Arrays] | None:
    parts = []
    for number in world.share(len(hashes)).tolist():
        file = candidate / _part_name(number)
        try:
            if _hash(file) != hashes[number]:
                return None
            with np.load(file, allow_pickle=False) as archive:
                parts.append(dict(archive))
        except (OSError, ValueError):
            return None
    return parts


def _part_name(rank: int) -> str:
    return f"part-{rank:05}.npz"


def _set_aside(damaged: list[Path]) -> None:
    """They must not count among the sound ones that are kept."""
    for candidate in damaged:
        with storing(candidate):
            (candidate / MANIFEST).replace(candidate / f"{MANIFEST}.damaged")


def _prune(folder: Path) -> None:
    whole = [found for found in _numbered(folder) if (found / MANIFEST).exists()]
    for old in set(_numbered(folder)) - set(whole[-_KEPT:]):
        shutil.rmtree(old, ignore_errors=True)


def _numbered(folder: Path) -> list[Path]:
    return sorted(
        (entry for entry in folder.glob("*") if entry.name.isdecimal()), key=lambda entry: int(entry.name)
    )


def _new_folder(folder: Path) -> Path:
    target = folder / f"{max((int(entry.name) for entry in _numbered(folder)), default=0) + 1:06}"
    _prune(folder)  # torn ones may be what fills the disk
    with storing(target):
        target.mkdir(parents=True)
    return target


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
