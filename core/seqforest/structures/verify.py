"""Checking every byte of a structure's index, and then what each shard's reader can prove."""

from __future__ import annotations

from pathlib import Path

from seqforest.index.manifest import MANIFEST
from seqforest.index.opened import OpenFiles
from seqforest.index.structure_manifest import StructureManifest
from seqforest.index.verify import check_counts, misdescribed
from seqforest.structures.shard import open_plot


def verify_structure(folder: Path, manifest: StructureManifest) -> None:
    opened = OpenFiles()
    plots = [open_plot(folder, manifest, shard, opened) for shard in range(manifest.shard_count)]
    for file in dict.fromkeys(file for plot in plots for file in plot.files):
        file.check_all()
    [segment], (starts, stops) = manifest.segments, plots[0].text.run_bounds
    check_counts(folder / MANIFEST, segment, plots[0].records.file)
    if (stops - starts).sum() != sum(part.suffixes for part in manifest.parts):
        raise misdescribed(folder / MANIFEST, segment, "has other suffixes than its parts count")
    for plot in plots:
        if plot.parts:
            plot.reader.verify()
