"""One column of the dynamic programme from a fixed start, as a walk down the trie needs it.

A column has two lines. Cell k of the first is the loss with which the next symbol can enter the
match state of node k + 1, and of the second, the insert state of node k. Only the cells in the
column's band hold values, and all others are past the slack. So a column is dead only when every
cell is, whichever has the highest score.
"""

from __future__ import annotations

from seqforest.arrays import I32
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import inlined, routine
from seqforest.search.scored.models import DD, DI, DM, ID, II, IM, LETTERS, LOST, MD, MI, MM

MAX_NODES = 48
DEAD, ALIVE, ACCEPTED = range(3)
# A column is a row of an array: its two lines, and then the first and the last cell of its band.
_INSERT, _LOW, _HIGH = MAX_NODES + 1, 2 * MAX_NODES + 2, 2 * MAX_NODES + 3
COLUMN_CELLS = _HIGH + 1


@inlined
def moved(table: I32, row: int, match: int, insert: int, delete: int) -> tuple[int, int, int]:
    """From the losses of a node's three states, give those of the three that can follow."""
    own = unsigned(row)
    return (
        min(match + table[own, MM], insert + table[own, IM], delete + table[own, DM]),
        min(match + table[own, MI], insert + table[own, II], delete + table[own, DI]),
        min(match + table[own, MD], insert + table[own, ID], delete + table[own, DD]),
    )


@inlined
def band_cells(columns: I32, number: int) -> int:
    return signed(columns[number, _HIGH] - columns[number, _LOW] + 1)


@inlined
def least_loss(columns: I32, number: int, slack: int) -> tuple[int, bool]:
    """Say, too, whether some path that lives is about to insert."""
    entering = inserting = signed(LOST)
    for node in range(columns[number, _LOW], columns[number, _HIGH] + 1):
        entering = min(entering, columns[number, node])
        inserting = min(inserting, columns[number, _INSERT + node])
    return min(entering, inserting), inserting <= slack


@routine
def begin(table: I32, slack: int, columns: I32, number: int) -> int:
    """Write the column of no symbols. table is one model's."""
    match, delete, node = signed(0), signed(LOST), 0
    while node < len(table) and min(match, delete) <= slack:
        entering, inserting, delete = moved(table, node, match, signed(LOST), delete)
        columns[number, node] = min(entering, LOST)
        columns[number, _INSERT + node] = min(inserting, LOST)
        match, node = LOST, node + 1
    columns[number, _LOW], columns[number, _HIGH] = 0, node - 1
    return ACCEPTED if node == len(table) and columns[number, node - 1] <= slack else ALIVE


@inlined
def advance(table: I32, slack: int, columns: I32, source: int, target: int, letter: int) -> int:
    """Write the column that follows another on a letter, and say what has become of the path."""
    old, new = unsigned(source), unsigned(target)
    node, last = signed(columns[old, _LOW]), signed(columns[old, _HIGH])
    entering, delete, low, high = signed(LOST), signed(LOST), len(table), signed(-1)
    onward = signed(LOST)
    while node < len(table) and (node <= last or min(entering, delete) <= slack):
        match, insert = entering + table[unsigned(node), unsigned(LETTERS + letter)], signed(LOST)
        entering = LOST
        if node <= last:
            entering, insert = columns[old, unsigned(node)], columns[old, unsigned(_INSERT + node)]
        onward, inserting, delete = moved(table, node, match, insert, delete)
        columns[new, unsigned(node)] = min(onward, LOST)
        columns[new, unsigned(_INSERT + node)] = min(inserting, LOST)
        if min(onward, inserting) <= slack:
            low, high = min(low, node), node
        node += 1
    columns[new, _LOW], columns[new, _HIGH] = low, high
    if node == len(table) and onward <= slack:
        return ACCEPTED
    return DEAD if high < 0 else ALIVE
