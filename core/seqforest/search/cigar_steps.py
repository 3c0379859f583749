"""Gathering an alignment's operations from its end back, and writing them as a CIGAR.

A step is count << 8 | letter.
"""

from seqforest.arrays import I64, U8
from seqforest.jit import inlined

EQUAL, UNEQUAL, INSERTED, DELETED = b"=XID"


@inlined
def push(steps: I64, count: int, letter: int, size: int) -> int:
    if size and count and steps[count - 1] & 0xFF == letter:
        steps[count - 1] += size << 8
    elif size:
        steps[count], count = size << 8 | letter, count + 1
    return count


@inlined
def spell(steps: I64, count: int, out: U8, at: int) -> int:
    for step in range(count - 1, -1, -1):
        size, digits = steps[step] >> 8, 1
        while size >= 10**digits:
            digits += 1
        for digit in range(digits - 1, -1, -1):
            size, out[at + digit] = size // 10, ord("0") + size % 10
        out[at + digits], at = steps[step] & 0xFF, at + digits + 1
    return at
