"""Inserting, updating and deleting keys, one after another."""

from __future__ import annotations

import numpy as np

from seqforest.arrays import I64, U8
from seqforest.intrinsics import signed
from seqforest.jit import kernel, routine
from seqforest.structures.hdtree.editing import insert_record, locate, remove_record
from seqforest.structures.hdtree.entries import label_at
from seqforest.structures.hdtree.leaves import (
    BLOCK_BYTES,
    CAPACITY,
    NO_LEAF,
    SLOTS,
    write_number,
)
from seqforest.structures.hdtree.splitting import (
    Bench,
    Pool,
    fetch,
    release,
    save,
    save_linked,
    settle,
    shed,
)
from seqforest.structures.hdtree.trie import (
    DATA_BYTES,
    INNER,
    KEYS,
    LAST_LABEL,
    MULTI,
    NIL,
    ROWS,
    SPARE_ROWS,
    Trie,
    add_pointer,
    drop_pointer,
    kind_of,
    label_of,
    pointers_around,
    target_of,
)

INSERT, UPDATE, PUT, DELETE = range(4)
# More than the splits of one leaf take.
_SPARE_BLOCKS = 16


def new_bench() -> Bench:
    leaf, rest, other, key = np.zeros((4, 2 * BLOCK_BYTES), np.uint8)
    starts, labels = np.zeros((2, LAST_LABEL + 2), np.int64)
    return Bench(leaf, rest, other, key, starts, labels)


@routine
def _descend(rows: I64, entry: U8, most: int) -> tuple[int, int, int]:
    """Follow a key through at most so many nodes. Return the last, its depth, and a pointer in it.

    A label past every multi-group leaf goes to the last of them.
    """
    node, depth = NIL, NIL
    while True:
        own, left, right = pointers_around(rows, node, label_at(entry, NIL, depth))
        if not own or kind_of(rows[own]) != INNER or depth == most:
            return node, depth, own if own else right if right else left
        node, depth = own, depth + 1


@routine
def _relink(pool: Pool, counts: I64, spare: U8, first: int, count: int, tail: int) -> int:
    """Copy the first count leaves of a chain so that they lead to tail. Return the new first."""
    address, head, latest = first, tail, NO_LEAF
    for _ in range(count):
        size, link = fetch(pool, address, spare)
        release(pool, counts, address, size)
        copied, address = save(pool, counts, spare, size, tail), link
        if latest == NO_LEAF:
            head = copied
        else:
            write_number(pool.data, latest // SLOTS * BLOCK_BYTES + 2, copied + 1)
        latest = copied
    return head


@routine
def _change(pool: Pool, trie: Trie, bench: Bench, entry: U8, action: int, limit: int) -> int:
    """Return 1 if the key was there, 0 if not, or minus the free blocks to come back with."""
    rows, counts, leaf, length = trie.rows, trie.counts, bench.leaf, signed(entry[0])
    node, depth, row = _descend(rows, entry, length)
    label, kind, first = label_at(entry, NIL, depth), MULTI, NO_LEAF
    if row:
        label, kind = max(label, label_of(rows[row])), kind_of(rows[row])
        first = target_of(rows[row])
    address, link, passed, size, at, same = NO_LEAF, first, signed(-1), NIL, NIL, NIL
    while link != NO_LEAF and at == size:
        address, passed = link, passed + 1
        size, link = fetch(pool, address, leaf)
        at, _, same = locate(leaf, size, depth, entry)
    is_found = same > length
    if (action == INSERT and is_found) or (action in (UPDATE, DELETE) and not is_found):
        return int(is_found)
    if pool.free[0] < passed + _SPARE_BLOCKS:
        return -(passed + _SPARE_BLOCKS)
    if row:
        release(pool, counts, address, size)
        drop_pointer(trie, node, row)
    if is_found:
        counts[KEYS] -= 1
        counts[DATA_BYTES] -= length + leaf[at + 2]
        size = remove_record(leaf, at, size, entry)
    if action != DELETE:
        counts[KEYS] += 1
        counts[DATA_BYTES] += len(entry) - 2
        size = insert_record(leaf, size, depth, entry)
    elif kind == MULTI and link == NO_LEAF and not passed and 0 < size < CAPACITY // 2:
        size = shed(pool, trie, bench, node, depth, leaf, size)
    if passed > 0 or link != NO_LEAF:
        tail = save_linked(pool, counts, bench, size, depth, link)
        add_pointer(trie, node, label, kind, _relink(pool, counts, leaf, first, passed, tail))
    else:
        settle(pool, trie, bench, node, depth, size, kind, limit)
    while node and not target_of(rows[node]):
        node, depth, row = _descend(rows, entry, depth - 1)
        drop_pointer(trie, node, row)
    return int(is_found)


@kernel
def change_keys(
    pool: Pool, trie: Trie, bench: Bench, data: U8, starts: I64, action: int, limit: int, were: U8
) -> tuple[int, int]:
    """Apply entries while there is room. Return how many, and the free blocks that the next needs.

    were says of each key whether it was there.
    """
    for i in range(len(were)):
        if trie.counts[ROWS] + SPARE_ROWS > len(trie.rows):
            return i, 0
        outcome = _change(pool, trie, bench, data[starts[i] : starts[i + 1]], action, limit)
        if outcome < 0:
            return i, -outcome
        were[i] = outcome
    return len(were), 0
