"""Finding the leaves that start with a probe, in one tree.

The directory gives the page, the fingerprints give a few candidates in it, and their LCPs and
branch symbols lead to the one leaf that can match. Only that leaf is compared with the text.
"""

from __future__ import annotations

import numpy as np

from seqforest.arrays import I64, U64
from seqforest.index.leaves import (
    LCP_CAP,
    fingerprint,
    leaf_branch,
    leaf_fingerprint,
    leaf_lcp,
    leaf_position,
)
from seqforest.index.packed import (
    ONE,
    ONES,
    prefetch_symbol,
    suffix_length,
    top_bits,
    window,
)
from seqforest.index.tally import BYTES_READ, PAGE_READS, TEXT_READS
from seqforest.index.text import Text, ensure_bits
from seqforest.index.tree import (
    Tree,
    leaf_at,
    next_offset,
    rank_offset,
    slot_offset,
    visit_page,
    visit_ranks,
)
from seqforest.intrinsics import leading_zeros, prefetch, signed
from seqforest.jit import inlined, kernel, routine
from seqforest.search.probes import Probes, key_range

# Look-ups advance in step, this many at a time, so that their cache misses overlap.
GROUP = 32
# Rows of the scratch array, which has a column for each look-up of the group.
_PROBE, _KEY, _PAGE, _SLOT, _SIZE, _LOW, _HIGH = range(7)
SCRATCH_SHAPE = (7, GROUP)
# Columns of a range: the probe, and its leaves [low, high).
PROBE, LOW, HIGH = range(3)
# NumPy's integers, since numba compiles a routine anew for each Python literal it is given.
_LOWER, _UPPER = signed(0), signed(1)


@inlined
def _compare(text: Text, probes: Probes, probe: int, position: int, io: I64) -> int:
    """Return 0 if the suffix starts with the probe, -1 if it sorts before and 1 if after."""
    packed, length = text.packed, signed(probes.lengths[probe])
    shared = min(length, suffix_length(packed, position))
    io[TEXT_READS] += 1
    for done in range(0, shared * packed.bits, 64):
        count = min(64, shared * packed.bits - done)
        ensure_bits(text, position * packed.bits + done, count, io)
        mask = top_bits(count)
        ours = probes.words[probes.offsets[probe] + (done >> 6)] & mask
        theirs = window(packed.words, position * packed.bits + done) & mask
        if ours != theirs:
            return -1 if theirs < ours else 1
    return 0 if shared == length else -1


@inlined
def _page_leaves(tree: Tree, page: int) -> int:
    return min(tree.shape.per_page, tree.leaves - page * tree.shape.per_page)


@inlined
def _fingerprint_in(tree: Tree, page: int, key: np.uint64) -> np.uint64:
    first, bound = tree.directory[page], tree.directory[page + 1]
    return fingerprint(tree.shape, first, bound, min(max(key, first), bound))


@routine
def _key_edge(tree: Tree, key: np.uint64, upper: int, io: I64) -> int:
    """Return a rank before which all keys are less; if upper, one from which all are greater."""
    page, size = 0, len(tree.directory) - 1
    while size > 1:
        half = size >> 1
        first = tree.directory[page + half]
        page += half if first < key or (upper and first == key) else 0
        size -= half
    visit_page(tree, page, io)
    target = _fingerprint_in(tree, page, key) + np.uint64(upper)
    low, high = 0, _page_leaves(tree, page)
    while low < high:
        middle = (low + high) >> 1
        io[BYTES_READ] += tree.shape.leaf_size
        if leaf_fingerprint(tree.shape, leaf_at(tree, slot_offset(tree, page, middle))) < target:
            low = middle + 1
        else:
            high = middle
    return page * tree.shape.per_page + low


@routine
def _bound(tree: Tree, text: Text, probes: Probes, probe: int, upper: int, io: I64) -> int:
    """Return the first leaf that is not before the probe; if upper, the first that is after it."""
    least, greatest = key_range(probes, probe, tree.shape.bits)
    key = greatest if upper else least
    low, high = _key_edge(tree, key, _LOWER, io), _key_edge(tree, key, _UPPER, io)
    while low < high:
        middle = (low + high) >> 1
        visit_ranks(tree, middle, middle + 1, io)
        position = leaf_position(tree.shape, leaf_at(tree, rank_offset(tree, middle)))
        if _compare(text, probes, probe, position, io) < upper:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def lower_bound(tree: Tree, text: Text, probes: Probes, probe: int, io: I64) -> int:
    return _bound(tree, text, probes, probe, _LOWER, io)


@inlined
def _find_pages(tree: Tree, keys: U64, pages: I64, count: int) -> None:
    """Find for each key the last page that starts with a smaller one, or else page 0."""
    for i in range(count):
        pages[i] = 0
    size = len(tree.directory) - 1
    while size > 1:
        half = size >> 1
        for i in range(count):
            pages[i] += half * (tree.directory[np.uint64(pages[i] + half)] < keys[i])
        size -= half


@inlined
def _find_slots(tree: Tree, scratch: I64, keys: U64, count: int, upper: int, io: I64) -> None:
    """Find in each key's page the first leaf whose fingerprint is not less; if upper, greater."""
    pages, slots, sizes = scratch[_PAGE], scratch[_SLOT], scratch[_SIZE]
    for i in range(count):
        visit_page(tree, pages[i], io)
        keys[i] = _fingerprint_in(tree, pages[i], keys[i]) + np.uint64(upper)
        # The answer is one of the sizes[i] slots from slots[i] on.
        slots[i], sizes[i] = 0, _page_leaves(tree, pages[i]) + 1
    steps = 64 - leading_zeros(np.uint64(tree.shape.per_page))
    io[BYTES_READ] += steps * count * tree.shape.leaf_size
    for _ in range(steps):
        for i in range(count):
            half = sizes[i] >> 1
            leaf = leaf_at(tree, slot_offset(tree, pages[i], max(slots[i] + half - 1, 0)))
            slots[i] += half * (leaf_fingerprint(tree.shape, leaf) < keys[i])
            sizes[i] -= half
            prefetch(tree.blocks.data, slot_offset(tree, pages[i], slots[i] + (sizes[i] >> 1) - 1))


@inlined
def _probe_symbol(probes: Probes, probe: int, bits: int, depth: int) -> np.uint64:
    index, shift = probes.offsets[probe] + ((depth * bits) >> 6), (depth * bits) & 63
    word = probes.words[index] << shift
    if shift + bits > 64:
        word |= probes.words[index + 1] >> (64 - shift)
    return np.uint64(word >> (64 - bits))


@inlined
def _descend(tree: Tree, probes: Probes, probe: int, low: int, high: int) -> tuple[int, int, int]:
    """Walk the Patricia trie of leaves [low, high) by branch symbols alone.

    Return the leaves that match if any do, and the position of the first.
    """
    length, offset = signed(probes.lengths[probe]), rank_offset(tree, low)
    first, stop, chosen = low, low + 1, leaf_at(tree, offset)
    shared = LCP_CAP  # between the chosen leaf and the current one
    for rank in range(low + 1, high):
        offset = next_offset(tree, offset)
        leaf = leaf_at(tree, offset)
        lcp = leaf_lcp(leaf)
        if lcp <= shared:
            shared = lcp
            if lcp < length and leaf_branch(tree.shape, leaf) == _probe_symbol(
                probes, probe, tree.shape.bits, lcp
            ):
                first, chosen, shared = rank, leaf, LCP_CAP
        if shared >= length:
            stop = rank + 1
    return first, stop, leaf_position(tree.shape, chosen)


@inlined
def _candidates_end(tree: Tree, page: int, slot: int, greatest: np.uint64, io: I64) -> int:
    if tree.directory[page + 1] <= greatest:
        return _key_edge(tree, greatest, _UPPER, io)
    target, leaves = _fingerprint_in(tree, page, greatest), _page_leaves(tree, page)
    while slot < leaves:
        io[BYTES_READ] += tree.shape.leaf_size
        if leaf_fingerprint(tree.shape, leaf_at(tree, slot_offset(tree, page, slot))) > target:
            break
        slot += 1
    return page * tree.shape.per_page + slot


@inlined
def _find_group(tree: Tree, probes: Probes, probe: int, scratch: I64, io: I64) -> tuple[int, int]:
    """Find where the next probes that the tree may hold begin. Return the next, and how many."""
    keys, count = scratch[_KEY].view(np.uint64), 0
    while count < GROUP and probe < len(probes.ids):
        least, greatest = key_range(probes, probe, tree.shape.bits)
        if least <= tree.directory[-1] and greatest >= tree.directory[0]:
            scratch[_PROBE, count], keys[count] = probe, least
            count += 1
        probe += 1
    _find_pages(tree, keys, scratch[_PAGE], count)
    _find_slots(tree, scratch, keys, count, _LOWER, io)
    return probe, count


@kernel
def find_ranges(tree: Tree, text: Text, probes: Probes, scratch: I64, ranges: I64, io: I64) -> int:
    """Write a range for each probe that occurs, in the probes' order, and return how many."""
    bits, found, probe = tree.shape.bits, 0, 0
    while probe < len(probes.ids):
        probe, count = _find_group(tree, probes, probe, scratch, io)
        positions = scratch[_SIZE]  # of the leaves that the text has yet to confirm, or -1
        for i in range(count):
            current, page, slot = scratch[_PROBE, i], scratch[_PAGE, i], scratch[_SLOT, i]
            low = page * tree.shape.per_page + slot
            high = _candidates_end(tree, page, slot, key_range(probes, current, bits)[1], io)
            positions[i] = -1
            if low < high and (
                high - low > 2 * tree.shape.per_page or probes.lengths[current] > LCP_CAP
            ):
                low = _bound(tree, text, probes, current, _LOWER, io)
                high = _bound(tree, text, probes, current, _UPPER, io)
            elif low < high:
                if high > (page + 1) * tree.shape.per_page:
                    visit_ranks(tree, low, high, io)
                low, high, positions[i] = _descend(tree, probes, current, low, high)
                prefetch_symbol(text.packed, positions[i])
            scratch[_LOW, i], scratch[_HIGH, i] = low, high
        for i in range(count):
            current, low, high = scratch[_PROBE, i], scratch[_LOW, i], scratch[_HIGH, i]
            if low < high and (
                positions[i] < 0 or not _compare(text, probes, current, positions[i], io)
            ):
                ranges[found, PROBE], ranges[found, LOW], ranges[found, HIGH] = current, low, high
                found += 1
    return found


@kernel
def find_wide_ranges(tree: Tree, probes: Probes, scratch: I64, ranges: I64, io: I64) -> int:
    """Like find_ranges, by fingerprints alone. A range may have stray leaves at either end."""
    bits, per_page, found, probe = tree.shape.bits, tree.shape.per_page, 0, 0
    keys, pages, slots = scratch[_KEY].view(np.uint64), scratch[_PAGE], scratch[_SLOT]
    while probe < len(probes.ids):
        probe, count = _find_group(tree, probes, probe, scratch, io)
        for i in range(count):
            scratch[_LOW, i], scratch[_HIGH, i] = pages[i] * per_page + slots[i], pages[i]
            keys[i] = min(key_range(probes, scratch[_PROBE, i], bits)[1], ONES - ONE) + ONE
        _find_pages(tree, keys, pages, count)
        _find_slots(tree, scratch, keys, count, _UPPER, io)
        for i in range(count):
            # A range that ends in its first page has not read a second.
            io[PAGE_READS] -= pages[i] == scratch[_HIGH, i]
            current, low, high = scratch[_PROBE, i], scratch[_LOW, i], tree.leaves
            if key_range(probes, current, bits)[1] != ONES:
                high = pages[i] * per_page + slots[i]
            if low < high:
                ranges[found, PROBE], ranges[found, LOW], ranges[found, HIGH] = current, low, high
                found += 1
    return found
