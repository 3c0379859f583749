"""The readers of queries, primer pairs, PROSITE patterns and record names."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest import mock

from fuzz import texts
from seqforest.search.prosite_syntax import fault_in
from seqforest.sequences import columns, primer_files, query_files, query_tables
from seqforest.sequences.alphabet import DNA, PROTEIN, TEXT, Alphabet
from seqforest.sequences.name_files import read_names
from seqforest.sequences.primer_files import read_pairs
from seqforest.sequences.prosite_files import read_patterns

TRACED = ("seqforest.sequences",)
OWN_MUTATIONS_IN_FOUR = 2
mutate = texts.mutate
_LETTERS = {DNA: b"ACGTUMRSVWYHKDBN", PROTEIN: PROTEIN.letters, TEXT: TEXT.letters}


def _queries(alphabet: Alphabet, chunk_bytes: int) -> None:
    """Python alone, and the kernel on small chunks, must read the same."""

    def read(**limits: int) -> list[tuple[bytes, bytes]]:
        with mock.patch.dict(vars(query_files), limits):
            blocks = list(query_files.read_queries(texts.FILE, alphabet))
        found = [pair for b in blocks for pair in zip(b.names, b.patterns, strict=True)]
        for name, pattern in found:
            assert name
            assert pattern
            assert set(pattern) <= set(_LETTERS[alphabet]), pattern
            assert alphabet is TEXT or "\n" not in name.decode()
        return found

    plain = texts.outcome(lambda: read(KERNEL_BYTES=1 << 60))
    bulk = texts.outcome(lambda: read(KERNEL_BYTES=0, CHUNK_BYTES=chunk_bytes))
    # Of two faults in one file, either may be met first.
    assert plain == bulk or (isinstance(plain, str) and isinstance(bulk, str)), (plain, bulk)


def _pairs() -> None:
    pairs = read_pairs(texts.FILE)
    assert len(pairs)
    assert all(name.decode() for name in pairs.names)
    for primer in (*pairs.forward, *pairs.reverse):
        assert primer
        assert set(primer) <= set(_LETTERS[DNA]), primer


def _patterns() -> None:
    queries = read_patterns(texts.FILE, fault_in)
    assert len(queries)
    assert all(name.decode() for name in queries.names)
    assert not any(fault_in(pattern.decode()) for pattern in queries.patterns)


def _names(spaces: bool) -> None:
    for name in read_names(texts.FILE, spaces=spaces):
        assert name
        assert spaces or " " not in name


_READERS: tuple[Callable[[int], object], ...] = (
    partial(_queries, DNA),
    partial(_queries, PROTEIN),
    partial(_queries, TEXT),
    lambda option: texts.outcome(_pairs),
    lambda option: texts.outcome(_patterns),
    lambda option: texts.outcome(lambda: _names(option % 2 == 0)),
)


def seeds() -> Iterator[bytes]:
    for content in texts.seed_files("queries"):
        yield from (bytes([240 + reader]) + content for reader in range(len(_READERS)))


def check(data: bytes) -> None:
    option, reader = divmod(data[0] if data else 0, len(_READERS))
    Path(texts.FILE).write_bytes(data[1:])
    with ExitStack() as patches:
        if option % 4 < 2:
            # The rows after the sample take other paths, which no small table would reach.
            patches.enter_context(mock.patch.object(columns, "_MAX_TITLE_ROWS", 2))
            for module in (query_tables, primer_files):
                patches.enter_context(mock.patch.object(module, "_SAMPLE_ROWS", 3))
        _READERS[reader](1 + option)
