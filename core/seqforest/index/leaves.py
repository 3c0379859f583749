"""A tree's leaves: their bit layout, and how sorted suffixes become pages of them.

A leaf, from its lowest bit: the branch symbol and the fingerprint in 16 bits together, the LCP
in 8, the position in 32 or 40.
- LCP: the symbols shared with the leaf before, up to LCP_CAP; 0 for a tree's first leaf.
- Branch symbol: the one that follows the shared ones; 0 if the suffix ends there or at the cap.
- Fingerprint: where the suffix's key lies between the keys that bound its page.
"""

from typing import NamedTuple

import numpy as np

from seqforest.arrays import U8, U64
from seqforest.index.intervals import prefetch_cell, prefetch_interval
from seqforest.index.manifest import leaves_per_page
from seqforest.index.packed import (
    ONE,
    ONES,
    ZERO,
    Packed,
    common_length,
    prefetch_symbol,
    prefetch_symbols,
    suffix_key,
    suffix_length,
    symbol_at,
    symbols_in,
)
from seqforest.intrinsics import leading_zeros, signed, store_word, unsigned
from seqforest.jit import inlined, kernel

LCP_CAP = 255
_AHEAD = 24


class Geometry(NamedTuple):
    page_shift: int
    leaf_size: int
    per_page: int
    bits: int  # of a symbol


def geometry(page_size: int, leaf_size: int, bits: int) -> Geometry:
    per_page = leaves_per_page(page_size, leaf_size)
    return Geometry(page_size.bit_length() - 1, leaf_size, per_page, bits)


def leaf_size_for(extent: int) -> int:
    return 7 if extent <= 1 << 32 else 8


@inlined
def leaf_position(shape: Geometry, leaf: np.uint64) -> int:
    return signed((leaf & (ONES >> (64 - 8 * shape.leaf_size))) >> 24)


@inlined
def leaf_lcp(leaf: np.uint64) -> int:
    return signed(leaf >> 16) & 0xFF


@inlined
def leaf_branch(shape: Geometry, leaf: np.uint64) -> np.uint64:
    return leaf & ((ONE << shape.bits) - ONE)


@inlined
def leaf_fingerprint(shape: Geometry, leaf: np.uint64) -> np.uint64:
    return (leaf & np.uint64(0xFFFF)) >> shape.bits


@inlined
def fingerprint(
    shape: Geometry, page_key: np.uint64, next_key: np.uint64, key: np.uint64
) -> np.uint64:
    """Scale a key in [page_key, next_key] to 16 - bits bits, keeping order."""
    spread_bits = 64 - leading_zeros(next_key - page_key)
    return (key - page_key) >> max(0, spread_bits - (16 - shape.bits))


@inlined
def _key_at(text: Packed, position: int) -> np.uint64:
    return suffix_key(text, position, suffix_length(text, position))


@kernel
def encode_pages(
    text: Packed, shape: Geometry, positions: U64, start: int, stop: int, pages: U8, keys: U64
) -> None:
    """Encode positions[start:stop], a whole number of pages unless they end the tree.

    positions are in suffix order, and hold a leaf on either side unless the tree ends there.
    pages starts zeroed. keys takes the first key of each page, and the key that bounds the last.
    """
    bits, last = text.bits, len(positions) - 1
    before, before_length, before_key = 0, 0, ZERO
    if start:
        before = signed(positions[start - 1])
        before_length = suffix_length(text, before)
        before_key = suffix_key(text, before, before_length)
    keys[0] = _key_at(text, signed(positions[start]))
    for page, first in enumerate(range(start, stop, shape.per_page)):
        page_key = keys[page]
        next_key = _key_at(text, signed(positions[min(first + shape.per_page, last)]))
        keys[page + 1] = next_key
        offset = page << shape.page_shift
        for rank in range(first, min(first + shape.per_page, stop)):
            coming = signed(positions[unsigned(min(rank + _AHEAD, last))])
            prefetch_symbol(text, coming)
            prefetch_cell(text.runs, coming)
            prefetch_interval(text.runs, signed(positions[unsigned(min(rank + _AHEAD // 2, last))]))
            position = signed(positions[unsigned(rank)])
            length = suffix_length(text, position)
            key = suffix_key(text, position, length)
            limit = min(length, before_length, LCP_CAP)
            if key != before_key:
                lcp = min(limit, symbols_in(leading_zeros(key ^ before_key), bits))
            else:
                # Where leaves share their keys, those to come mostly do too.
                prefetch_symbols(text, coming, LCP_CAP)
                lcp = common_length(text, before, position, limit)
            leaf = unsigned(position << 24 | lcp << 16)
            leaf |= fingerprint(shape, page_key, next_key, key) << bits
            if lcp < min(length, LCP_CAP):
                leaf |= symbol_at(text.words, bits, position + lcp)
            store_word(pages, offset, leaf)
            offset += shape.leaf_size
            before, before_length, before_key = position, length, key
