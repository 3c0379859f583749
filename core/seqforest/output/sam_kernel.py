"""The kernel that puts the record's bases in the place of the IUPAC codes that matched them.

SAM counts every code as a difference, so only then is NM the hit's distance.
"""

from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U8, Bools, Strings, offsets_of
from seqforest.jit import inlined, kernel
from seqforest.sequences.alphabet import IUPAC_MASKS

_ZERO, _NINE, _INSERTION, _DELETION, _ALIGNED = b"09IDM"
_MASKS = np.array([IUPAC_MASKS.get(byte, 0) for byte in range(256)], np.uint8)
# For each strand, the forward-strand base that a letter of Hits.matched stands for.
_BASES = np.zeros((2, 256), np.uint8)
_BASES[:, list(b"ACGTU")] = [list(b"ACGTT"), list(b"TGCAA")]


class _Column(NamedTuple):
    data: U8
    offsets: I64


@inlined
def _resolve_run(out: U8, at: int, matched: U8, place: int, length: int, reverse: bool) -> None:
    """Align out[at:] with the hit's bases from place on, counted along the forward strand."""
    for step in range(min(length, len(out) - at, len(matched) - place)):
        letter = matched[len(matched) - 1 - place - step] if reverse else matched[place + step]
        base = _BASES[1 if reverse else 0, letter]
        if _MASKS[base] & _MASKS[out[at + step]]:
            out[at + step] = base


@kernel
def resolve_codes(
    patterns: _Column, index: I64, reverse: Bools, matched: _Column, cigars: _Column, out: _Column
) -> int:
    """Fill row i of out from pattern index[i]. An empty CIGAR is an alignment without gaps."""
    for row in range(len(index)):
        bases = out.data[out.offsets[row] : out.offsets[row + 1]]
        source = patterns.offsets[index[row]]
        for step in range(len(bases)):
            bases[step] = patterns.data[source + step]
        letters = matched.data[matched.offsets[row] : matched.offsets[row + 1]]
        cigar = cigars.data[cigars.offsets[row] : cigars.offsets[row + 1]]
        at = place = 0
        length = 0 if len(cigar) else len(bases)
        for step in range(max(len(cigar), 1)):
            symbol = cigar[step] if len(cigar) else _ALIGNED
            if _ZERO <= symbol <= _NINE:
                length = min(10 * length + symbol - _ZERO, len(bases) + len(letters))
                continue
            if symbol != _INSERTION and symbol != _DELETION:
                _resolve_run(bases, at, letters, place, length, reverse[row])
            at += 0 if symbol == _DELETION else length
            place += 0 if symbol == _INSERTION else length
            length = 0
    return 0


def resolved(
    patterns: Strings, index: I64, reverse: Bools, matched: Strings, cigars: Strings
) -> Strings:
    """Return SEQ for each hit, given its pattern as it lies along the forward strand."""
    offsets = offsets_of(patterns.lengths[index])
    out = _Column(np.empty(offsets[-1], np.uint8), offsets)
    given = [_Column(strings.data, strings.offsets) for strings in (patterns, matched, cigars)]
    resolve_codes(given[0], index, reverse, given[1], given[2], out)
    return Strings(out.data, offsets)
