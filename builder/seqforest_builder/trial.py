"""A tiny build and tiny updates, which load or compile the kernels that real ones use."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from seqforest.results import FOREST
from seqforest.updates import Updater
from seqforest_builder.budget import Tuning
from seqforest_builder.options import BuildOptions
from seqforest_builder.pipeline import tuned_build


@contextlib.contextmanager
def _trial_index(structure: str = FOREST) -> Iterator[tuple[Path, Path]]:
    with tempfile.TemporaryDirectory() as folder:
        fasta, index = Path(folder, "trial.fa"), Path(folder, "index")
        fasta.write_text(">trial\n" + "ACGTN" + "GATTACA" * 20_000 + "\n>second\nCAT")
        options = BuildOptions(circular=True, shards=1 + (structure == FOREST), structure=structure)
        tuned_build([fasta], index, options, None, Tuning())
        yield fasta, index


def try_build(structure: str = FOREST) -> None:
    with _trial_index(structure):
        pass


def try_updates(open_writer: Callable[[Path], Updater]) -> None:
    with _trial_index() as (fasta, index):
        writer = open_writer(index)
        writer.append(fasta, replace=True)
        writer.delete("second")
        writer.compact()
