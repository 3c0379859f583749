"""A cursor over the lines of a query file."""

from __future__ import annotations

import logging
from typing import TypeAlias

from seqforest.errors import InputError
from seqforest.sequences.decoding import show_text
from seqforest.sequences.patterns import PatternRules, clean
from seqforest.sequences.streams import Chunks

# A query's name and its checked pattern, in either case.
Entry: TypeAlias = tuple[str, str]

# A query is held whole, and a small compressed file can hold a line that no memory would.
MAX_QUERY_BYTES = 1 << 28

logger = logging.getLogger(__name__)


def check_size(size_bytes: int, name: str, number: int) -> None:
    """Refuse a line, or a query of several lines, that has grown to this size."""
    if size_bytes > MAX_QUERY_BYTES:
        raise InputError(
            f"{name}:{number}: the line or query that begins here is longer than the limit of "
            f"{MAX_QUERY_BYTES:,} bytes. Check that it is the right file, or split the query."
        )


def is_remark(line: str) -> bool:
    """Whether a line is a comment for certain. "#1" may be a name, and "#name" a heading."""
    return line.lstrip().startswith(("# ", "##"))


class Lines:
    """Python and the kernel take turns to read text[at:], which comes from plain_text."""

    def __init__(self, chunks: Chunks, name: str, rules: PatternRules) -> None:
        self._chunks = chunks
        self.name = name
        self.rules = rules
        self.text = b""
        self.at = 0
        # The number of the last line read.
        self.number = 0

    def read(self) -> str | None:
        end = self.text.find(b"\n", self.at)
        if end < 0:
            parts = [self.text[self.at :]]
            size = len(parts[0])
            for chunk in self._chunks:
                parts.append(chunk)
                end = chunk.find(b"\n")
                size += len(chunk) if end < 0 else end
                check_size(size, self.name, self.number + 1)
                if end >= 0:
                    break
            else:
                return None
            self.text, self.at = b"".join(parts), 0
            end = self.text.find(b"\n")
        line = self.text[self.at : end].decode()
        self.at = end + 1
        self.number += 1
        if "\0" in line:
            raise self.error(
                "found a zero byte, so the file is damaged or mixes encodings. "
                "Save all of it as UTF-8."
            )
        return line

    def skip(self, count: int) -> None:
        for _ in range(count):
            self.read()

    def put_back(self, rest: str) -> None:
        """Have the end of the last line, or all of it, read again."""
        self.at -= len(rest.encode()) + 1
        self.number -= 1

    def error(self, problem: str, number: int | None = None) -> InputError:
        return InputError(f"{self.name}:{number or self.number}: {problem}")

    def warn_of_title(self, text: str, number: int) -> None:
        logger.warning("%s:%d: skipped %s as a title or header", self.name, number, show_text(text))

    def entry(self, name: str, written: str, number: int | None = None) -> Entry:
        """Check a pattern. Without a name, it is called as it was written."""
        pattern = clean(written)
        if not self.rules.is_valid(pattern):
            raise self.error(self.rules.explain(name or written, pattern), number)
        return name or written, pattern
