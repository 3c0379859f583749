"""The decorators that compile kernels, and the cache that keeps them between runs.

Kernels run without numba's allocator: they take arrays, scalars and named tuples of them, write
into arrays that the caller made, and return a scalar. That spares every inner call the atomic
reference counts on which threads would otherwise contend.

numba's own cache fails when no folder is writable, misses edits to callees in other files, and
imports the whole compiler before it loads anything. KernelCache takes its place.
"""

from __future__ import annotations

import contextlib
import functools
import logging
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import xxhash
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_LONGEST_WAIT_SECONDS = 60
_COMPILER = (numba.__version__, numba.config.BOUNDSCHECK, sys.implementation.cache_tag)
_PROJECT_IMPORT = re.compile(rb"^from (seqforest[\w.]*) import", re.MULTILINE)

logger = logging.getLogger(__name__)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and keep the machine code on disk."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a short routine into each of its callers."""
    decorate = numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
    return cast(Function, decorate(function))


def cache_folder() -> Path:
    if chosen := os.environ.get("SEQFOREST_KERNEL_CACHE"):
        return Path(chosen)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(home, "seqforest", "kernels")


@functools.cache
def _source_digest(module: str) -> str:
    """Digest a module's source and that of every project module it imports names from."""
    source = Path(str(sys.modules[module].__file__)).read_bytes()
    imported = [_source_digest(name.decode()) for name in _PROJECT_IMPORT.findall(source)]
    return xxhash.xxh3_128_hexdigest(source + "".join(imported).encode())


@functools.cache
def announce_compilation() -> None:
    logger.warning(
        "compiling kernels for this machine; later runs load them from %s", cache_folder()
    )


def warm_marker(module: str) -> Path | None:
    """Name a file that can record that a module's kernels are cached; None if none can be."""
    with contextlib.suppress(OSError):
        cache_folder().mkdir(parents=True, exist_ok=True)
    if not os.access(cache_folder(), os.W_OK):
        return None
    processor = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES
    identity = (_source_digest(module), processor, features, *_COMPILER)
    return cache_folder() / f"{module}.{xxhash.xxh3_128_hexdigest(repr(identity).encode())}"


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    return stored[16:] if stored[:16] == xxhash.xxh3_128_digest(stored[16:]) else None


class KernelCache(NullCache):  # type: ignore[misc]
    """One checksummed file per kernel, signature, source version and processor."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = function.__module__
        self._name = function.__name__
        self._turn = contextlib.ExitStack()

    def _path(self, signature: Any, codegen: Any) -> Path:
        identity = (
            _source_digest(self._module),
            [repr(kind.key) for kind in signature],
            codegen.magic_tuple(),
            *_COMPILER,
        )
        return cache_folder() / f"{self._name}-{xxhash.xxh3_128_hexdigest(repr(identity).encode())}"

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        path = self._path(signature, target_context.codegen())
        if (stored := _read(path)) is None:
            announce_compilation()
            self._wait_for_turn(path)
            if (stored := _read(path)) is None:
                return None
            self._turn.close()
        return CompileResult._rebuild(target_context, *pickle.loads(stored))

    def _wait_for_turn(self, path: Path) -> None:
        """Let one of the processes that start together compile, and the others load its work."""
        import filelock

        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            lock = filelock.FileLock(path.with_name(f"{self._name}.lock"), _LONGEST_WAIT_SECONDS)
            self._turn.enter_context(lock)

    def save_overload(self, signature: Any, result: Any) -> None:
        payload = serialize.dumps(result._reduce())
        path = self._path(signature, result.codegen)
        # With no writable folder, each process compiles for itself.
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
                file.write(xxhash.xxh3_128_digest(payload) + payload)
            os.chmod(file.name, 0o644)
            os.replace(file.name, path)
        self._turn.close()
