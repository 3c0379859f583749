"""What the build benchmarks ask of a finished index."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from benchmarks.processes import SEQFOREST, Command
from benchmarks.report import note
from seqforest.index.manifest import leaves_per_page, read_manifest

_SAMPLED_PAGES = 20_000
_LCP_BYTE = 2  # of a leaf, as in docs/format.md


def count_bases(index: Path) -> int:
    """N costs next to nothing, so a time for each base leaves it out."""
    return read_manifest(index).info().suffixes


def verify(name: str, index: Path) -> None:
    usage = Command([SEQFOREST, "verify", index]).run()
    note(
        f"{name} verifies in {usage.seconds:.1f} s, "
        f"{usage.seconds / count_bases(index) * 1e9:.0f} ns a base, "
        f"peak {usage.peak_bytes / 2**20:,.0f} MiB"
    )


def describe(name: str, index: Path) -> None:
    """Print the index's size, and how repetitive its text is by evenly spaced pages."""
    manifest, lcps = read_manifest(index), []
    info = manifest.info()
    for segment in manifest.segments:
        size, per_page = segment.page_size, leaves_per_page(segment.page_size, segment.leaf_size)
        step = max(1, info.suffixes // per_page // _SAMPLED_PAGES)
        for tree in segment.trees:
            with open(index / tree.file.path, "rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
                for page in range(step // 2, tree.leaves // per_page, step):
                    leaves = os.pread(file.fileno(), size, (page + 1) * size)
                    lcps.append(leaves[_LCP_BYTE :: segment.leaf_size][:per_page])
    sample = np.frombuffer(b"".join(lcps), np.uint8)
    note(
        f"{name}: {info.suffixes:,} bases, {info.records:,} records, {info.segments} segments, "
        f"{info.size_bytes / info.suffixes:.2f} bytes a base; LCP of 32 or more in "
        f"{np.mean(sample >= 32):.1%} of suffixes, 255 or more in {np.mean(sample == 255):.1%}"
    )
