"""What the readers of matrices share: a small file as lines, and the numbers on one."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Sequence
from contextlib import closing
from typing import NamedTuple

from seqforest.errors import InputError
from seqforest.sequences.decoding import plain_text, show_text
from seqforest.sequences.formats import HEAD_BYTES, head_lines
from seqforest.sequences.streams import Stream, peek

_CHUNK_BYTES = 1 << 20
_MOST_BYTES = 1 << 28
_CELL = re.compile(r"""[^\s,;"'|\[\]]+""")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
# What word processors and spreadsheets make of a minus sign and a space.
_PLAIN = str.maketrans("\u2212\u2013\xa0", "-- ", "\ufeff\u200b")


class Line(NamedTuple):
    place: str
    text: str

    @property
    def cells(self) -> list[str]:
        """A comma beside semicolons or tabs is a decimal one."""
        if re.search(r"\d,\d{3}(?!\d)", self.text) and re.search(
            r"\d[ \t]+[-\d]|\".*,.*\"", self.text
        ):
            raise self.error(
                "a comma before three digits may be a decimal point or mark thousands. Write the "
                "numbers as 1200 or 1.2."
            )
        is_decimal = re.search(r"\d,\d+[;\t]|[;\t]-?\d+,\d", self.text)
        return _CELL.findall(self.text.replace(",", ".") if is_decimal else self.text)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def numbers(self, cells: Sequence[str]) -> list[float]:
        for cell in cells:
            if not is_number(cell) or not math.isfinite(float(cell)):
                raise self.error(f"{show_text(cell)} is not a number. Correct or remove it.")
        return [float(cell) for cell in cells]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def read_lines(path: str | os.PathLike[str]) -> list[Line]:
    """Return the lines that are neither blank nor comments. There is at least one."""
    stream, data = Stream(os.fspath(path), _CHUNK_BYTES), bytearray()
    with closing(stream.chunks()) as stored:
        head, chunks = peek(stored, HEAD_BYTES)
        # Counts under a header would be taken for quality scores.
        head_lines(head.replace(b">", b"#"), stream.name)
        for chunk in plain_text(chunks, stream.name):
            data += chunk
            if len(data) > _MOST_BYTES:
                raise InputError(
                    f"{stream.name}: too large for a file of matrices. Check the path."
                )
    texts = enumerate(data.decode().translate(_PLAIN).split("\n"), start=1)
    lines = [Line(f"{stream.name}:{number}", text.strip(' \t",;')) for number, text in texts]
    lines = [line for line in lines if line.text and not line.text.startswith(("#", "sep="))]
    if not lines:
        raise InputError(f"{stream.name}: it holds no matrix. Check the path.")
    return lines
