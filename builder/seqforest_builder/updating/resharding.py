"""New dividers for the trees that are there. No file changes: shards meet inside a tree."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from seqforest.index.manifest import Manifest
from seqforest.index.storage import Storage
from seqforest_builder.cutting import find_cuts, load_text
from seqforest_builder.sampling import choose_dividers, divider_sample


def resharded(storage: Storage, manifest: Manifest, shards: int) -> Manifest:
    alphabet, segments = manifest.alphabet, manifest.segments
    samples = [
        divider_sample(load_text(storage, segment, alphabet), shards, len(segments))
        for segment in segments
    ]
    dividers = choose_dividers(samples or [(np.empty(0, np.uint64), 0)], alphabet, shards)
    manifest = replace(manifest, dividers=tuple(dividers))
    recut = (
        replace(segment, cuts=find_cuts(storage, segment, alphabet, manifest.divider_keys))
        for segment in segments
    )
    return replace(manifest, segments=tuple(recut))
