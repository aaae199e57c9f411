"""A plan's tables on disk: small ones as CSV, the others as Parquet in parts from each rank."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from vppdecomp.engine.ranks.world import World
from vppdecomp.errors import InputError
from vppdecomp.formats.files import read_csv, text_columns, write_csv, writing
from vppdecomp.models.base import Tables

Manifest = dict[str, dict[str, Any]]
"""For each table, its `file` and, for CSV, its `text` columns."""


class TableWriter:
    """Stores a plan's tables piece by piece, and hands each piece on as it was stored, for the audit.

    With no folder it keeps them in `tables`. If `brief`, it keeps only the whole tables and that of the scenarios.
    """

    def __init__(self, folder: Path | None, whole: Sequence[str], world: World, brief: bool) -> None:
        self._folder, self._whole, self._world, self._brief = folder, whole, world, brief
        self._held: defaultdict[str, list[pd.DataFrame]] = defaultdict(list)
        self.manifest: Manifest = {}

    @property
    def tables(self) -> Tables:
        return {
            name: pd.concat(parts, ignore_index=True) if parts[1:] else parts[0]
            for name, parts in self._held.items()
        }

    def passed(self, pieces: Iterable[Tables]) -> Iterator[Tables]:
        """The first piece is collective."""
        for number, piece in enumerate(pieces):
            yield {name: self._store(name, table, number) for name, table in piece.items()}

    def store_common(self, name: str, table: pd.DataFrame) -> None:
        """A table that every rank has whole, and that even a brief run keeps."""
        if self._folder is None:
            self._held[name].append(table)
            return
        self.manifest[name] = {"file": f"{name}.parquet"}
        if self._world.is_root:
            _write_part(self._folder / f"{name}.parquet" / "part-00000.parquet", table)

    def _store(self, name: str, table: pd.DataFrame, number: int) -> pd.DataFrame:
        world, is_whole = self._world, name in self._whole
        if self._brief and not is_whole and name != "scenarios":
            return table
        if self._folder is None:
            self._held[name].append(world.broadcast(table) if is_whole else table)
            return self._held[name][-1]
        if is_whole:
            path = self._folder / f"{name}.csv"
            self.manifest[name] = entry = world.broadcast({"file": path.name, "text": text_columns(table)})
            if world.is_root:
                write_csv(path, table)
            return world.broadcast(read_csv(path, entry["text"]) if world.is_root else table)
        self.manifest[name] = {"file": f"{name}.parquet"}
        # An empty part may have other column types, so only a table with no rows at all gets one.
        stands_for_all = number == 0 and not world.any(len(table) > 0) and world.is_root
        if not len(table) and not stands_for_all:
            return table
        path = (
            self._folder / f"{name}.parquet" / f"part-{world.rank:05}{f'-{number:05}' * (number > 0)}.parquet"
        )
        _write_part(path, table)
        with pq.ParquetFile(path) as part:
            return part.read(use_threads=False).to_pandas(use_threads=False) if len(table) else table


class StoredTables(Mapping[str, pd.DataFrame]):
    """Each table is read whole when it is first asked for."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self._folder, self._manifest = folder, manifest
        self._read: dict[str, pd.DataFrame] = {}

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._read:
            entry = self._manifest[name]
            path = self._folder / entry["file"]
            try:
                self._read[name] = read_csv(path, entry["text"]) if "text" in entry else _read_parts(path)
            except (OSError, ValueError, pa.ArrowException) as error:
                raise InputError(
                    f"{path} is missing or damaged ({error}); restore it, or solve again"
                ) from None
        return self._read[name]

    def __contains__(self, name: object) -> bool:
        return name in self._manifest

    def __iter__(self) -> Iterator[str]:
        return iter(self._manifest)

    def __len__(self) -> int:
        return len(self._manifest)


def table_attribute(owner: object, noun: str, name: str) -> pd.DataFrame:
    """For `__getattr__`: one of the owner's `tables`, which it lacks while it is being copied or unpickled."""
    tables = vars(owner).get("tables", {})
    if name in tables:
        return tables[name]
    raise AttributeError(f"{noun} has no attribute '{name}'; its tables are: {', '.join(tables) or 'none'}")


def _write_part(path: Path, table: pd.DataFrame) -> None:
    with writing(path) as scratch:
        scratch.parent.mkdir(exist_ok=True)
        pq.write_table(pa.Table.from_pandas(table, preserve_index=False, nthreads=1), scratch)


def _read_parts(path: Path) -> pd.DataFrame:
    table = pd.read_parquet(path)
    # Ranks hold scattered scenarios; sorting makes the table the same on any number of them.
    return table.sort_values("scenario", kind="stable", ignore_index=True) if "scenario" in table else table
