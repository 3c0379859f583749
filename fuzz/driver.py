"""One target under atheris. Usage: driver.py TARGET CORPUS_OR_FILE [LIBFUZZER_OPTION...]"""

from __future__ import annotations

import gc
import importlib
import logging
import os
import pkgutil
import shutil
import sys
import warnings
from pathlib import Path
from types import FunctionType

import atheris
import numpy as np
from numba.core.dispatcher import Dispatcher

from seqforest import intrinsics
from seqforest.arrays import U8, Array


def _imitate_intrinsics() -> None:
    """Let the readers' kernels run as Python, with both ends of every word checked."""

    def word_at(array: U8, offset: int) -> Array:
        assert 0 <= offset <= len(array) - 8, "a word lies outside its array"
        return array[offset : offset + 8].view(np.uint64)

    vars(intrinsics).update(
        load_word=lambda array, offset: word_at(array, offset)[0],
        store_word=lambda array, offset, word: word_at(array, offset).fill(word),
        trailing_zeros=lambda word: (~int(word) & int(word) - 1 & 2**64 - 1).bit_length(),
    )


def _instrument(packages: tuple[str, ...]) -> None:
    """Trace all but the kernels, whose bytecode numba has to read."""
    for package in packages:
        for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
            importlib.import_module(f"{package}.{module.name}")
    everything = gc.get_objects()
    kernels = {found.py_func for found in everything if issubclass(type(found), Dispatcher)}
    for found in everything:
        is_ours = type(found) is FunctionType and str(found.__module__).startswith(packages)
        if is_ours and found not in kernels:
            atheris.instrument_func(found)


def main() -> None:
    name, inputs, *options = sys.argv[1:]
    if os.environ.get("NUMBA_DISABLE_JIT"):
        _imitate_intrinsics()
    target = importlib.import_module(f"fuzz.{name}")
    scratch = Path(".cache", "fuzz", name, "scratch")
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir()
    os.chdir(scratch)
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    for number, seed in enumerate(target.seeds()):
        # This also compiles the kernels, before any input is timed.
        target.check(seed)
        if Path(inputs).is_dir():
            Path(inputs, f"seed-{number}").write_bytes(seed)
    _instrument(target.TRACED)

    def mutate(data: bytes, max_size: int, seed: int) -> bytes:
        changed = target.mutate(data, seed) if seed % 4 < target.OWN_MUTATIONS_IN_FOUR else None
        return bytes(changed or atheris.Mutate(data, max_size))[:max_size]

    atheris.Setup([name, inputs, *options], target.check, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
