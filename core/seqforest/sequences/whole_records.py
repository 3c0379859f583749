"""Reading sequence files as batches of whole records, however long."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from seqforest.arrays import I64, U8, Strings
from seqforest.sequences.alphabet import Alphabet
from seqforest.sequences.queries import Queries
from seqforest.sequences.reader import SequenceReader


def read_records(paths: Sequence[str], alphabet: Alphabet, batch_symbols: int) -> Iterator[Queries]:
    """A batch ends at the first piece, past batch_symbols, in which a record begins."""
    letters: list[U8] = []
    starts: list[I64] = []
    names: list[Strings] = []
    size = 0

    def batch() -> Queries:
        data, offsets = np.concatenate(letters), np.concatenate([*starts, [size]])
        queries = Queries(Strings(data, offsets), Strings.concatenate(names))
        del letters[:], starts[:], names[:]
        return queries

    for piece in SequenceReader(paths, alphabet=alphabet.name):
        cut = 0
        if size >= batch_symbols and len(piece.starts):
            letters.append(piece.letters[: (cut := int(piece.starts[0]))])
            size += cut
            yield batch()
            size = 0
        letters.append(piece.letters[cut:])
        starts.append(piece.starts + (size - cut))
        names.append(piece.names)
        size += len(letters[-1])
    if any(map(len, starts)):
        yield batch()
