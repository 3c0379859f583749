"""Queries from a file or from the command line. docs/input.md lists the forms."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import chain

import numpy as np

from seqforest.arrays import Strings, offsets_of
from seqforest.errors import InputError, InvalidQueryError
from seqforest.sequences.alphabet import TEXT, Alphabet
from seqforest.sequences.decoding import plain_text, repair, with_line_feeds, without_mark
from seqforest.sequences.formats import HEAD_BYTES, head_lines, record_layout
from seqforest.sequences.patterns import PatternRules, clean
from seqforest.sequences.queries import Queries, batch_bounds
from seqforest.sequences.query_lines import Entry, Lines, check_size
from seqforest.sequences.query_records import read_fasta, read_fastq
from seqforest.sequences.streams import Chunks, Stream, peek

CHUNK_BYTES = 1 << 20
BLOCK_QUERIES = 200_000
BLOCK_BYTES = 1 << 24
# Python reads a smaller file in less time than the kernel takes to load.
KERNEL_BYTES = 1 << 16
# Each time a bulk step takes fewer letters than this, Python's next turn is twice as long.
_WORTHWHILE_LETTERS = 1 << 10
_MAX_TURN_RECORDS = 1 << 12


def typed_queries(patterns: Sequence[str], alphabet: Alphabet) -> Queries:
    """Clean and check the patterns of a command line. Each is named as it was typed."""
    names = Strings.of(patterns)
    if "" in patterns:
        raise InvalidQueryError(
            f"query {patterns.index('') + 1} is empty. Give it a pattern or remove it."
        )
    if alphabet is TEXT:
        return Queries(names, names)
    rules = PatternRules(alphabet)
    cleaned = [clean(repair(typed)) for typed in patterns]
    for typed, pattern in zip(patterns, cleaned, strict=True):
        if not rules.is_valid(pattern):
            raise InvalidQueryError(rules.explain(typed, pattern))
    return Queries(Strings.of(map(str.upper, cleaned)), names)


def read_queries(path: str, alphabet: Alphabet) -> Iterator[Queries]:
    """Yield the queries of a file, or of standard input for "-", in blocks that are not empty."""
    stream = Stream(path, CHUNK_BYTES)
    is_empty = True
    with closing(stream.chunks()) as chunks:
        if alphabet is TEXT:
            parts = _text_queries(chunks, stream.name)
        else:
            parts = _sequence_queries(chunks, stream.name, PatternRules(alphabet))
        for block in _blocks(parts):
            is_empty = False
            yield block
    if is_empty:
        raise InputError(f"{stream.name}: the file holds no queries. Write one pattern a line.")


def _blocks(parts: Iterator[Queries]) -> Iterator[Queries]:
    held: list[Queries] = []
    count = size = 0
    for part in parts:
        held.append(part)
        count += len(part)
        size += len(part.patterns.data) + len(part.names.data)
        if count >= BLOCK_QUERIES or size >= BLOCK_BYTES:
            yield _joined(held)
            held, count, size = [], 0, 0
    if count:
        yield _joined(held)


def _joined(parts: list[Queries]) -> Queries:
    return Queries(
        Strings.concatenate([part.patterns for part in parts]),
        Strings.concatenate([part.names for part in parts]),
    )


def _text_queries(chunks: Chunks, name: str) -> Iterator[Queries]:
    """One pattern a line. A CR on its own ends a line only in a file that has no LF."""
    head, chunks = peek(without_mark(chunks, name), HEAD_BYTES)
    unfinished, number = bytearray(), 1
    for chunk in chain(with_line_feeds(chunks, bare_returns=b"\n" not in head), [b"\n"]):
        finished, line_feed, rest = chunk.rpartition(b"\n")
        if line_feed:
            check_size(len(unfinished) + chunk.index(b"\n"), name, number)
            text = b"".join([unfinished, finished, line_feed])
            unfinished.clear()
            ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
            lengths, number = np.diff(ends, prepend=-1) - 1, number + len(ends)
            letters = np.frombuffer(text.replace(b"\n", b""), np.uint8)
            patterns = Strings(letters, offsets_of(lengths[lengths > 0]))
            for start, stop in batch_bounds(patterns.offsets, 1 << 16, BLOCK_BYTES):
                part = Queries(patterns, patterns).slice(start, stop)
                yield part
        unfinished += rest
        check_size(len(unfinished), name, number)


def _sequence_queries(chunks: Chunks, name: str, rules: PatternRules) -> Iterator[Queries]:
    head, chunks = peek(chunks, HEAD_BYTES)
    first_lines = head_lines(head, name)
    lines = Lines(plain_text(chunks, name), name, rules)
    read: Callable[[], list[Entry] | None]
    take_tidy: Callable[[], Queries] | None
    if layout := record_layout(first_lines, name, expected=True):
        lines.skip(layout.skipped_lines)
        if layout.kind == "fastq":
            read, take_tidy = partial(read_fastq, lines), partial(_scan, lines, ord("@"))
        else:
            read = partial(read_fasta, lines, layout.padding)
            take_tidy = None if layout.padding else partial(_scan, lines, ord(">"))
    else:
        # Imported late, so that a search for a typed pattern starts sooner.
        from seqforest.sequences.query_lists import QueryList
        from seqforest.sequences.query_tables import QueryTable, find_delimiter

        if delimiter := find_delimiter(first_lines, rules):
            table = QueryTable(lines, delimiter)
            read, take_tidy = table.read, table.take_tidy
        else:
            read, take_tidy = QueryList(lines, first_lines).read, partial(_scan, lines, 0)
    return _in_turns(read, take_tidy if len(head) >= KERNEL_BYTES else None)


def _scan(lines: Lines, mark: int) -> Queries:
    # Imported late, so that a small file loads no compiler.
    from seqforest.sequences.query_scanner import take_tidy

    return take_tidy(lines, mark)


def _in_turns(
    read: Callable[[], list[Entry] | None], take_tidy: Callable[[], Queries] | None
) -> Iterator[Queries]:
    """Take tidy records in bulk, and read the others one by one."""
    turn_records = _MAX_TURN_RECORDS if take_tidy is None else 1
    while True:
        entries: list[Entry] = []
        size = 0
        while (found := read()) is not None:
            entries += found
            size += sum(len(pattern) for _, pattern in found)
            if len(entries) >= turn_records or size >= BLOCK_BYTES:
                break
        patterns = Strings.of([pattern.upper() for _, pattern in entries])
        yield Queries(patterns, Strings.of([name for name, _ in entries]))
        if found is None:
            return
        if take_tidy is not None:
            tidy = take_tidy()
            has_paid = len(tidy.patterns.data) >= _WORTHWHILE_LETTERS
            turn_records = 1 if has_paid else min(2 * turn_records, _MAX_TURN_RECORDS)
            if len(tidy):
                yield tidy
