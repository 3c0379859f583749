"""Finding where the shard dividers fall in a segment's suffix order."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from seqforest.arrays import U64
from seqforest.index.checksums import BadBlockError
from seqforest.index.container import blame
from seqforest.index.keys import keys_at
from seqforest.index.manifest import SegmentEntry, TreeEntry, TreeSlice
from seqforest.index.storage import Storage
from seqforest.index.tally import new_tally
from seqforest.index.text import LoadedText, TextFile
from seqforest.index.tree import TreeFile
from seqforest.sequences.alphabet import Alphabet


def load_text(storage: Storage, segment: SegmentEntry, alphabet: Alphabet) -> LoadedText:
    return TextFile(storage.open(segment.text_file), alphabet, segment.extent).load()


def find_cuts(
    storage: Storage, segment: SegmentEntry, alphabet: Alphabet, dividers: Sequence[int]
) -> tuple[int, ...]:
    """Count the suffixes below each key. Only a tree that a key falls within is opened."""
    cuts = [0] * len(dividers)
    text = cache(lambda: load_text(storage, segment, alphabet))
    for tree in segment.trees:
        within = [n for n, key in enumerate(dividers) if tree.first_key < key <= tree.last_key]
        if within:
            file = _open(storage, segment, tree, alphabet)
            keys = np.array([dividers[n] for n in within], np.uint64)
            for number, rank in zip(within, _ranks(file, text(), keys), strict=True):
                cuts[number] += rank
        for number, key in enumerate(dividers):
            cuts[number] += tree.leaves * (tree.last_key < key)
    return tuple(cuts)


def _open(storage: Storage, segment: SegmentEntry, tree: TreeEntry, alphabet: Alphabet) -> TreeFile:
    return TreeFile(storage.open(tree.file), segment, TreeSlice.whole(tree), alphabet.bits)


def _ranks(tree: TreeFile, text: LoadedText, keys: U64) -> list[int]:
    """The keys ascend, and lie above the tree's first."""
    pages, ranks = tree.mapped.directory[:-1].searchsorted(keys) - 1, []
    for page in np.unique(pages).tolist():
        start = page * tree.shape.per_page
        try:
            positions = tree.positions(
                start, min(start + tree.shape.per_page, tree.stop), new_tally()
            )
        except BadBlockError:
            raise blame([tree.file]) from None
        ranks += (
            start + keys_at(text.packed, positions).searchsorted(keys[pages == page])
        ).tolist()
    return ranks
