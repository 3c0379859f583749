"""Checking every byte of a structure's index, and then what each shard's reader can prove."""

from __future__ import annotations

from pathlib import Path

from seqforest.errors import DamagedIndexError
from seqforest.index.manifest import MANIFEST, REMEDY
from seqforest.index.opened import OpenFiles
from seqforest.index.structure_manifest import StructureManifest
from seqforest.structures.shard import open_plot


def verify_structure(folder: Path, manifest: StructureManifest) -> None:
    opened = OpenFiles()
    plots = [open_plot(folder, manifest, shard, opened) for shard in range(manifest.shard_count)]
    for file in dict.fromkeys(file for plot in plots for file in plot.files):
        file.check_all()
    starts, stops = plots[0].text.run_bounds
    counted = plots[0].records.places.lengths.sum(), (stops - starts).sum()
    if counted != (manifest.symbols, sum(part.suffixes for part in manifest.parts)):
        raise DamagedIndexError(
            f"{folder / MANIFEST}: the text has other symbols or suffixes than it counts. {REMEDY}"
        )
    for plot in plots:
        if plot.parts:
            plot.reader.verify()
