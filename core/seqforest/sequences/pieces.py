"""The form in which readers hand sequence files to the builder."""

from __future__ import annotations

from dataclasses import dataclass

from seqforest.arrays import I64, U8, Strings


@dataclass(frozen=True, slots=True, eq=False)
class Piece:
    """A few megabytes of one input file. A record may go on through many pieces."""

    # The file's place among the inputs.
    source: int
    # One byte per position: in DNA and protein an upper-case letter, '*', '-' or '.'; in text
    # the byte itself. Letters before starts[0] belong to the record that was open before.
    letters: U8
    # For each record that begins in this piece: its offset in letters, its name, the rest of its
    # header, and the header's line number.
    starts: I64
    names: Strings
    descriptions: Strings
    lines: I64
