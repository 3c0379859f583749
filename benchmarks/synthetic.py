"""Large synthetic inputs, made from a real genome by a seeded recipe (docs/benchmarks.md)."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.data import Genome, Letters, mutate, reverse_complement

# Every record is a whole number of lines, under a name of one width.
LINE = 100
_DIGITS = 8
_HEADER = len(b">s\n") + _DIGITS

_CHROMOSOMES = 24
_STRETCH_BASES = (1_000, 100_000)
_SHARES = {"fresh": 0.865, "old repeat": 0.10, "duplication": 0.03, "gap": 0.005}
_OLD_REPEAT_POOL = 1_000_000
_OLD_DIVERGENCE = (0.05, 0.20)
_RECENT_DIVERGENCE = (0.001, 0.05)
_READ_ERRORS = 0.005
_READS_AT_ONCE = 250_000


class Block(NamedTuple):
    """Consecutive records of one length."""

    file_offset: int
    first_record: int
    records: int
    length: int


@dataclass(frozen=True)
class Collection:
    """A FASTA file too large to hold, which is read back without seqforest's help."""

    fasta: Path
    blocks: tuple[Block, ...]

    @property
    def symbols(self) -> int:
        return sum(block.records * block.length for block in self.blocks)

    def names(self) -> list[bytes]:
        count = sum(block.records for block in self.blocks)
        names: list[bytes] = _headers(0, count)[:, 1:-1].view(f"S{_HEADER - 2}").ravel().tolist()
        return names

    def _lines(self, block: Block) -> Letters:
        """Map a block as records by lines by letters."""
        shape = (block.records, _HEADER + block.length // LINE * (LINE + 1))
        rows = np.memmap(self.fasta, np.uint8, "r", block.file_offset, shape)
        return rows[:, _HEADER:].reshape(block.records, -1, LINE + 1)[:, :, :LINE]

    def tables(self) -> Iterator[Letters]:
        """Yield all records in order, as tables with one record in each row."""
        for block in self.blocks:
            yield np.array(self._lines(block)).reshape(block.records, -1)

    def place(self, position: int) -> tuple[int, int]:
        """Return the record and the offset of a position among all symbols."""
        block, row, start = self._find(position)
        return block.first_record + row, start

    def letters(self, position: int, length: int) -> bytes:
        """Return the symbols from a position on; fewer than length at a record's end."""
        block, row, start = self._find(position)
        lines = self._lines(block)[row, start // LINE : (start + length) // LINE + 1]
        return lines.tobytes()[start % LINE :][:length]

    def _find(self, position: int) -> tuple[Block, int, int]:
        for block in self.blocks:
            if position < block.records * block.length:
                return block, *divmod(position, block.length)
            position -= block.records * block.length
        raise IndexError("the position lies past the last record")

    def draw(self, count: int, length: int, seed: int) -> list[bytes]:
        """Draw substrings uniformly from those without N."""
        random, drawn = np.random.default_rng(seed), list[bytes]()
        while len(drawn) < count:
            letters = self.letters(int(random.integers(self.symbols)), length)
            if len(letters) == length and b"N" not in letters:
                drawn.append(letters)
        return drawn


def write_genome(path: Path, source: Genome, symbols: int, seed: int) -> Collection:
    """Write about that many symbols, in records whose lengths vary as chromosomes' do."""
    random = np.random.default_rng(seed)
    fresh = _FreshBases(source.bases, random)
    weights = np.linspace(5, 1, _CHROMOSOMES)
    lines = np.rint(weights / weights.sum() * symbols / LINE).astype(int).tolist()
    pool = source.bases[-_OLD_REPEAT_POOL:]
    return _write(path, (_chromosome(n * LINE, fresh, pool, random)[None] for n in lines))


def write_reads(path: Path, source: Genome, count: int, seed: int) -> Collection:
    """Write reads of one line each, from both strands, with substitution errors."""
    random = np.random.default_rng(seed)
    strands = np.concatenate([source.bases, reverse_complement(source.bases)])
    windows = np.lib.stride_tricks.sliding_window_view(strands, LINE)

    def tables() -> Iterator[Letters]:
        for done in range(0, count, _READS_AT_ONCE):
            reads = windows[random.integers(len(windows), size=min(_READS_AT_ONCE, count - done))]
            mutate(reads.reshape(-1), _READ_ERRORS, random)
            yield reads

    return _write(path, tables())


class _FreshBases:
    """The source over and over, each time with its letters renamed, or read backwards.

    Each of those 48 variants keeps all of the source's repeats, and shares next to none with the
    others. A variant that has to be used again is diverged like an old repeat.
    """

    def __init__(self, source: Letters, random: np.random.Generator) -> None:
        self._variants = self._make_variants(source.tobytes(), random)
        self._rest = source[:0]

    @staticmethod
    def _make_variants(source: bytes, random: np.random.Generator) -> Iterator[Letters]:
        directions = (source, source[::-1])
        for use in itertools.count():
            for letters, text in itertools.product(itertools.permutations(b"ACGT"), directions):
                variant = np.frombuffer(
                    text.translate(bytes.maketrans(b"ACGT", bytes(letters))), np.uint8
                )
                if use:
                    mutate(variant := variant.copy(), random.uniform(*_OLD_DIVERGENCE), random)
                yield variant

    def take(self, most: int) -> Letters:
        if not len(self._rest):
            self._rest = next(self._variants)
        taken, self._rest = self._rest[:most], self._rest[most:]
        return taken


def _chromosome(
    length: int, fresh: _FreshBases, pool: Letters, random: np.random.Generator
) -> Letters:
    text, filled = np.empty(length, np.uint8), 0
    kinds, bounds = list(_SHARES), np.cumsum(list(_SHARES.values()))[:-1]
    while filled < length:
        size = min(int(random.integers(*_STRETCH_BASES)), length - filled)
        kind = kinds[bounds.searchsorted(random.random())]
        if kind == "gap":
            stretch = np.full(size, ord("N"), np.uint8)
        elif kind == "old repeat":
            stretch = _diverged(pool, size, random.uniform(*_OLD_DIVERGENCE), random)
        elif kind == "duplication" and size <= filled:
            stretch = _diverged(text[:filled], size, random.uniform(*_RECENT_DIVERGENCE), random)
        else:
            stretch = fresh.take(size)
        text[filled : filled + len(stretch)] = stretch
        filled += len(stretch)
    return text


def _diverged(text: Letters, size: int, share: float, random: np.random.Generator) -> Letters:
    start = random.integers(len(text) - size + 1)
    mutate(copy := text[start : start + size].copy(), share, random)
    return copy


def _headers(first: int, count: int) -> Letters:
    headers = np.tile(np.frombuffer(b">s" + b"0" * _DIGITS + b"\n", np.uint8), (count, 1))
    numbers = np.arange(first, first + count, dtype=np.uint32)
    for place in range(_DIGITS):
        headers[:, -2 - place] += (numbers // 10**place % 10).astype(np.uint8)
    return headers


def _write(path: Path, tables: Iterable[Letters]) -> Collection:
    blocks: list[Block] = []
    written = 0
    with open(path, "wb") as file:
        for table in tables:
            records, length = table.shape
            rows = np.empty((records, _HEADER + length // LINE * (LINE + 1)), np.uint8)
            rows[:, :_HEADER] = _headers(written, records)
            lines = rows[:, _HEADER:].reshape(records, -1, LINE + 1)
            lines[:, :, :LINE] = table.reshape(records, -1, LINE)
            lines[:, :, LINE] = ord("\n")
            blocks.append(Block(file.tell(), written, records, length))
            file.write(rows.data)
            written += records
    return Collection(path, tuple(blocks))
