"""At the router: the alignment of each row that is left, from its letters and its loss.

Where paths tie, the trace prefers a match state as it goes back, which moves gaps to the left.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqforest.arrays import I32, I64, U8, Array, Strings, read_only
from seqforest.errors import UnavailableError
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import inlined, kernel, routine
from seqforest.search.call import Call
from seqforest.search.cigar_steps import DELETED, EQUAL, INSERTED, UNEQUAL, push, spell
from seqforest.search.scored.models import DD, DM, IM, LETTERS, LOST, MD, MI, MM, Models

_MATCH, _INSERT, _DELETE = range(3)
_SLICE_CELLS = 1 << 23
COUNTS = ("identities", "mismatches", "gaps", "gap_opens")


class Rows(NamedTuple):
    model: I64
    loss: I64
    # The codes of row i are codes[offsets[i]:offsets[i + 1]].
    codes: Array
    offsets: I64


class _Space(NamedTuple):
    cells: I64
    # For each cell that was worked out, two bits for each state that can follow: the best to leave.
    choices: U8
    # For each column, where the choices of its row 0 would lie.
    places: I64
    steps: I64


@inlined
def _best(table: I32, row: int, target: int, match: int, insert: int, delete: int) -> int:
    """Return loss << 2 | state."""
    own = unsigned(row)
    return min(
        signed(match + table[own, MM + target]) << 2 | _MATCH,
        signed(insert + table[own, IM + target]) << 2 | _INSERT,
        signed(delete + table[own, DM + target]) << 2 | _DELETE,
        LOST << 2,
    )


@routine
def _fill(table: I32, loss: int, codes: Array, space: _Space) -> tuple[int, int]:
    """Return the node of the last match state, or 0 if there is none, and the cells worked out."""
    cells, nodes, used = space.cells, len(table) - 1, 0
    low, high, opening, closing, last = 0, 0, signed(table[0, MD]), signed(LOST), 0
    cells[0, 0], cells[0, 1] = table[0, MM], LOST
    while high < nodes and opening <= loss:
        high += 1
        cells[high, 0], cells[high, 1] = opening + table[high, DM], LOST
        opening += table[high, DD]
    for column in range(len(codes)):
        node, top, entering, delete = low, high, signed(LOST), signed(LOST)
        space.places[column], low, high = used - node, nodes + 1, -1
        while node <= nodes and (node <= top or min(entering, delete) <= loss):
            match = entering + table[unsigned(node), unsigned(LETTERS + codes[column])]
            entering, insert = (cells[node, 0], cells[node, 1]) if node <= top else (LOST, LOST)
            onward = _best(table, node, MM, match, insert, delete)
            inserting = _best(table, node, MI, match, insert, delete)
            deleting = _best(table, node, MD, match, insert, delete)
            space.choices[used] = onward & 3 | (inserting & 3) << 2 | (deleting & 3) << 4
            cells[node, 0], cells[node, 1], delete = onward >> 2, inserting >> 2, deleting >> 2
            if min(onward, inserting) >> 2 <= loss:
                low, high = min(low, node), node
            if column == len(codes) - 1:
                move = MM if node == nodes else MD
                closing = min(closing + table[node, DM + move], LOST)
                if match + table[node, move] <= closing:
                    closing, last = match + table[node, move], node
            node, used = node + 1, used + 1
        if column == len(codes) - 1 and (node <= nodes or closing != loss):
            last = 0
    return last, used


@routine
def _trace(same: I32, node: int, codes: Array, space: _Space) -> int:
    """Walk back from a match state at the last symbol, and return the number of steps."""
    count = push(space.steps, signed(0), INSERTED, len(same) - 1 - node)
    column, state = len(codes) - 1, _MATCH
    while column >= 0:
        if state == _MATCH:
            letter = EQUAL if same[node] >> codes[column] & 1 else UNEQUAL
        else:
            letter = DELETED if state == _INSERT else INSERTED
        count = push(space.steps, count, letter, 1)
        column, node = column - (state != _DELETE), node - (state != _INSERT)
        if column >= 0:
            state = space.choices[space.places[column] + node] >> 2 * state & 3
    return push(space.steps, count, INSERTED, node)


@kernel
def _align(
    models: Models, same: I32, rows: Rows, first: int, space: _Space, out: U8, counts: I64
) -> int:
    """Go on from the first row, and return the next, or -1 if one lacks its loss.

    counts takes a line for each of COUNTS, and then the end of each CIGAR in out.
    """
    work = 0
    for row in range(first, len(rows.model)):
        if work > _SLICE_CELLS:
            return row
        start, stop = models.firsts[rows.model[row]], models.firsts[rows.model[row] + 1]
        codes = rows.codes[rows.offsets[row] : rows.offsets[row + 1]]
        node, used = _fill(models.table[start:stop], rows.loss[row], codes, space)
        if not node:
            return -1
        count, work = _trace(same[start:stop], node, codes, space), work + used
        for step in space.steps[:count]:
            kind = 0 if step & 0xFF == EQUAL else 1 if step & 0xFF == UNEQUAL else 2
            counts[kind, row] += step >> 8
            counts[3, row] += kind == 2
        counts[4, row] = spell(space.steps, count, out, counts[4, row - 1] if row else 0)
    return len(rows.model)


def align_rows(models: Models, same: I32, rows: Rows, call: Call) -> tuple[Strings, I64]:
    """Return the CIGARs and COUNTS. same has, for each node, a bit for each letter that it is."""
    nodes, lengths = np.diff(models.firsts)[rows.model], np.diff(rows.offsets)
    space = _Space(
        np.empty((nodes.max(initial=0), 2), np.int64),
        # Only as much of this is touched as the bands need.
        np.empty((nodes * lengths).max(initial=0), np.uint8),
        *np.empty((2, (nodes + lengths).max(initial=0)), np.int64),
    )
    out = np.empty(2 * (nodes + lengths).sum(), np.uint8)
    counts, rows = np.zeros((5, len(nodes)), np.int64), Rows(*map(read_only, rows))
    done = _align(models, same, rows, 0, space, out, counts)
    while 0 <= done < len(nodes):
        call.check()
        done = _align(models, same, rows, done, space, out, counts)
    if done < 0:
        raise UnavailableError("a shard sent a hit whose letters do not have its score.")
    offsets = np.append(0, counts[4])
    return Strings(out[: offsets[-1]], offsets), counts[:4]
