"""SPINE as the structure of an index."""

from __future__ import annotations

from seqforest.questions import MatchingStatistics
from seqforest.search.analysis import reach, windows
from seqforest.search.analysis.pieces import PIECES
from seqforest.sequences.alphabet import Alphabet
from seqforest.structures.protocol import Site, Structure
from seqforest.structures.spine.comparing import SUFFIXES, run_pieces, run_suffixes, statistics
from seqforest.structures.spine.growth import SYMBOLS, Growth
from seqforest.structures.spine.reader import SpineReader
from seqforest.structures.spine.storing import base_count, write
from seqforest.structures.spine.symbols import of_text, symbol_bits

_BUFFER_BYTES = 4 << 20


def _build(site: Site) -> None:
    shape = site.extent, symbol_bits(site.alphabet), site.extent.bit_length()
    site.need(Growth.size_bytes(*shape) + 4 * base_count(site.extent) + _BUFFER_BYTES)
    growth, reported = Growth(*shape), 0
    for symbols in of_text(site.text, site.extent):
        growth.extend(symbols)
        done = site.suffixes * int(growth.counts[SYMBOLS]) // site.extent
        site.advance(done - reported)
        reported = done
    site.write(0, lambda file: write(growth, file, lambda: site.advance(0)), suffixes=site.suffixes)


def _warm_router(alphabet: Alphabet) -> None:
    windows.warm_router(alphabet)
    reach.warm_router()


STRUCTURES = {
    "spine": Structure(
        _build,
        SpineReader,
        runners={PIECES: run_pieces, SUFFIXES: run_suffixes},
        answers={MatchingStatistics: statistics},
        warm_router=_warm_router,
    )
}
