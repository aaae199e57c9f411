"""Keeps compiled kernels on disk, in place of numba's own cache.

That one numbers its files through an index, which nodes that share a folder can mix up. It also keeps a kernel
after a kernel of another module, which was built into it, has changed. Here a file's name says all that it
depends on. The names that start with an underscore are numba's; tests/cluster/test_first_run.py holds them.
"""

import hashlib
import pickle
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature
from numba.extending import is_jitted

from vppdecomp.engine.compiled.place import cache_folder
from vppdecomp.engine.compiled.turns import TURNS


class KernelCache(NullCache):
    """numba calls `load_overload`; if that finds nothing, it compiles and calls `save_overload`."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._name = f"{function.__module__}.{function.__name__}-{function.__code__.co_firstlineno}"
        # Read now, since the files may be replaced while this process lives.
        self._sources = _sources(function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Stored code needs numba's runtime alone. The compiler loads the rest itself, if it comes to that.
        rtsys.initialize(context)
        file = self._file(signature, context.codegen())
        if not TURNS.wait_for(file, (self, signature)) or file is None:
            return None
        try:
            return CompileResult._rebuild(context, *pickle.loads(file.read_bytes()))
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        file = self._file(signature, result.codegen)
        # Dynamic globals are addresses, which hold in this process only.
        if file is not None and not result.library.has_dynamic_globals:
            self._write(file, dumps(result._reduce()))
        TURNS.end((self, signature))

    def _file(self, signature: Any, codegen: Any) -> Path | None:
        if (folder := cache_folder()) is None or self._sources is None:
            return None
        cells = [cell.cell_contents for cell in self._function.__closure__ or ()]
        types = list(map(str, normalize_signature(signature)[0]))
        target = (numba.__version__, sys.implementation.cache_tag, codegen.magic_tuple(), types)
        return folder / f"{self._name}.{self._sources}.{_digest(repr(target).encode() + dumps(cells))}"

    def _write(self, file: Path, content: bytes) -> None:
        scratch = file.with_name(f".{uuid.uuid4().hex}")
        # A full disk is no reason to end a solve.
        with suppress(OSError):
            try:
                scratch.write_bytes(content)
                scratch.replace(file)
            finally:
                scratch.unlink(missing_ok=True)
            for other in file.parent.glob(f"{self._name.rpartition('-')[0]}-*"):
                if f".{self._sources}." not in other.name:
                    other.unlink()


def _sources(function: Any) -> str | None:
    """A hash of the function's file and of those whose kernels it can reach. None if one cannot be read."""
    files, waiting = {}, [function]
    while waiting:
        reached = waiting.pop()
        if (name := reached.__code__.co_filename) not in files:
            try:
                files[name] = Path(name).read_bytes()
            except OSError:
                return None
            named = list(reached.__globals__.values())
            waiting += [value.py_func for value in named if is_jitted(value)]
            # numba builds numbers in too, wherever they were imported from.
            files[name] += repr([value for value in named if isinstance(value, int | float)]).encode()
    return _digest(b"".join(sorted(files.values())))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]
