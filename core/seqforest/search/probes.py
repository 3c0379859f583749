"""The plan of an exact search: queries become packed probes, and probes go to their shards.

A probe is one strand of one query, with one base chosen for each IUPAC code. Its id is
query << 1 | reverse, and its symbols start on a word of their own.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U8, U32, U64, Strings
from seqforest.errors import InvalidQueryError
from seqforest.index.packed import ZERO, top_bits
from seqforest.intrinsics import signed, trailing_zeros
from seqforest.jit import inlined, kernel
from seqforest.results import STRANDS, Strand
from seqforest.search import limits
from seqforest.search.call import Frame
from seqforest.search.limits import DIRECT_EXPANSIONS, MAX_EXPANSIONS, MAX_QUERY_SYMBOLS
from seqforest.search.view import column
from seqforest.sequences.alphabet import ALPHABETS, IUPAC_MASKS, Alphabet
from seqforest.sequences.queries import Queries

# In a letter table: a code, or _CHOICE plus a mask of bases, or -1.
_CHOICE = 256
_BASES_IN_MASK = 0x4332_3221_3221_2110  # a nibble for each mask
_BATCH_WORDS = 1 << 17
_BATCH_PROBES = 1 << 16


class Probes(NamedTuple):
    ids: U32
    lengths: U32
    # Probe i is words[offsets[i]:offsets[i + 1]].
    offsets: I64
    words: U64


class Encoding(NamedTuple):
    table: I64
    bits: int
    # 0 is forward and 1 reverse.
    first_strand: int
    last_strand: int
    # Whether a query with many IUPAC codes, or only N's, is left to the search by seeds.
    sparing: bool


class Batch(NamedTuple):
    """Queries [start, stop) of a call, and the size of their probes."""

    start: int
    stop: int
    probes: int
    words: int


@functools.cache
def _encoding(alphabet_name: str, strand: Strand, sparing: bool) -> Encoding:
    alphabet = ALPHABETS[alphabet_name]
    table = alphabet.codes.astype(np.int64)
    if alphabet_name != "dna":
        if strand == "reverse":
            raise InvalidQueryError(f"a {alphabet_name} index has no reverse strand.")
        return Encoding(table, alphabet.bits, 0, 0, sparing)
    for letter, mask in IUPAC_MASKS.items():
        if table[letter] < 0:
            table[[letter, letter | 0x20]] = _CHOICE + mask
    strands = int(strand == "reverse"), int(strand != "forward")
    return Encoding(table, alphabet.bits, *strands, sparing)


def encoding(alphabet: Alphabet, strand: Strand, sparing: bool = False) -> Encoding:
    if strand not in STRANDS:
        raise InvalidQueryError(f"strand must be one of {', '.join(STRANDS)}, not {strand!r:.40}.")
    return _encoding(alphabet.name, strand, sparing)


@inlined
def _choices(entry: int) -> int:
    return (_BASES_IN_MASK >> (4 * (entry - _CHOICE))) & 0xF


@inlined
def _variants(code: Encoding, data: U8, start: int, stop: int) -> int:
    """Count the patterns that a query stands for; 0 if a letter is invalid or they are too many."""
    combined = 0
    for i in range(start, stop):
        combined |= code.table[data[i]]
    variants = 1 if combined >= 0 else 0
    if combined >= _CHOICE:
        for i in range(start, stop):
            if code.table[data[i]] >= _CHOICE:
                variants *= _choices(code.table[data[i]])
                if variants > MAX_EXPANSIONS:
                    return 0
        if code.sparing and (variants > DIRECT_EXPANSIONS or variants == 4 ** min(stop - start, 8)):
            return 0
    return variants


@kernel
def _measure(code: Encoding, data: U8, offsets: I64, start: int, stop: int) -> tuple[int, int, int]:
    """Take queries from start on, until one is invalid or the batch is full."""
    probes = words = 0
    for query in range(start, stop):
        length = offsets[query + 1] - offsets[query]
        count = _variants(code, data, offsets[query], offsets[query + 1])
        if not 0 < length <= MAX_QUERY_SYMBOLS or count == 0:
            return query, probes, words
        count *= code.last_strand - code.first_strand + 1
        size = count * ((length * code.bits + 63) >> 6)
        if probes + count > _BATCH_PROBES or words + size > _BATCH_WORDS:
            return query, probes, words
        probes, words = probes + count, words + size
    return stop, probes, words


def invalid_letter(pattern: bytes, table: I64, alphabet: Alphabet) -> str | None:
    """Describe the first letter that the table lacks."""
    invalid = np.flatnonzero(table[np.frombuffer(pattern, np.uint8)] < 0)
    if not len(invalid):
        return None
    place = int(invalid[0])
    symbol = pattern[place : place + 4].decode("utf-8", "replace")[0]
    allowed = "A, C, G, T and U" if alphabet.name == "dna" else "the letters A to Z and *"
    if table.max() >= _CHOICE:
        allowed = "A, C, G, T, U and the IUPAC codes"
    return (
        f"{symbol!r} at position {place + 1} is not in this index's alphabet, {alphabet.name}. "
        f"Use {allowed}, or search another index."
    )


def malformed(pattern: bytes, table: I64, alphabet: Alphabet) -> str | None:
    """Say why no kind of search can take a query."""
    if not pattern:
        return "it is empty. Give it at least one symbol."
    if len(pattern) > MAX_QUERY_SYMBOLS:
        return f"it has {len(pattern)} symbols, and the limit is {MAX_QUERY_SYMBOLS}. Split it."
    return invalid_letter(pattern, table, alphabet)


def refusal(queries: Queries, query: int, cause: str) -> InvalidQueryError:
    name = queries.names[query].decode("utf-8", "replace")
    shown = repr(name if len(name) <= 60 else name[:57] + "...") if name else f"number {query + 1}"
    return InvalidQueryError(f"query {shown}: {cause}")


def fitting_batches(patterns: Strings, code: Encoding) -> Iterator[Batch]:
    """Stop at the first query that is invalid or stands for too many patterns."""
    start = 0
    while start < len(patterns):
        end = min(len(patterns), start + limits.BATCH_QUERIES)
        batch = Batch(start, *_measure(code, patterns.data, patterns.offsets, start, end))
        if batch.stop == start:
            return
        yield batch
        start = batch.stop


def batches(queries: Queries, code: Encoding, alphabet: Alphabet) -> list[Batch]:
    planned = list(fitting_batches(queries.patterns, code))
    if (stop := planned[-1].stop if planned else 0) < len(queries):
        cause = malformed(queries.patterns[stop], code.table, alphabet) or (
            f"its IUPAC codes stand for more than {MAX_EXPANSIONS} patterns, or for more than "
            f"{_BATCH_WORDS * 16} bases in all. Use fewer codes, or trim the N's from its ends."
        )
        raise refusal(queries, stop, cause)
    return planned


@inlined
def _pack(code: Encoding, letters: U8, variant: int, reverse: int, words: U64, at: int) -> int:
    """Write one probe from words[at] on, and return where it ends."""
    word, free = ZERO, 64
    for i in range(len(letters)):
        entry = code.table[letters[np.uint64(len(letters) - 1 - i if reverse else i)]]
        if entry >= _CHOICE:
            variant, choice = divmod(variant, _choices(entry))
            for _ in range(choice):
                entry &= entry - 1
            entry = trailing_zeros(np.uint64(entry))
        symbol = np.uint64(entry ^ (3 * reverse))
        free -= code.bits
        if free <= 0:
            words[at], at = word | symbol >> -free, at + 1
            word, free = ZERO, free + 64
        word |= symbol << (free - 1) << 1
    if free < 64:
        words[at], at = word, at + 1
    return at


@kernel
def _encode(code: Encoding, data: U8, offsets: I64, start: int, stop: int, out: Probes) -> None:
    probe, out.offsets[0] = 0, 0
    for query in range(start, stop):
        letters = data[offsets[query] : offsets[query + 1]]
        for variant in range(_variants(code, letters, 0, len(letters))):
            for reverse in range(code.first_strand, code.last_strand + 1):
                out.ids[probe], out.lengths[probe] = (query - start) << 1 | reverse, len(letters)
                end = _pack(code, letters, variant, reverse, out.words, out.offsets[probe])
                out.offsets[probe + 1] = end
                probe += 1


@inlined
def key_range(probes: Probes, probe: int, bits: int) -> tuple[np.uint64, np.uint64]:
    """Return the least and greatest key of a suffix that starts with the probe."""
    mask = top_bits(signed(probes.lengths[probe]) * bits)
    word = probes.words[probes.offsets[probe]]
    return word & mask, word | ~mask


@inlined
def shard_of(dividers: U64, key: np.uint64) -> int:
    low, size = 0, len(dividers) + 1
    while size > 1:
        half = size >> 1
        low += half if dividers[low + half - 1] <= key else 0
        size -= half
    return low


@kernel
def _route(probes: Probes, bits: int, dividers: U64, shards: I64, sizes: I64) -> None:
    """Fill in each probe's first and last shard, and each shard's probes and words."""
    for probe in range(len(probes.ids)):
        low, high = key_range(probes, probe, bits)
        shards[probe, 0], shards[probe, 1] = shard_of(dividers, low), shard_of(dividers, high)
        for shard in range(shards[probe, 0], shards[probe, 1] + 1):
            sizes[shard, 0] += 1
            sizes[shard, 1] += probes.offsets[probe + 1] - probes.offsets[probe]


@kernel
def _select(probes: Probes, shards: I64, shard: int, ids: U32, lengths: U32, words: U64) -> None:
    taken = at = 0
    for probe in range(len(probes.ids)):
        if shards[probe, 0] <= shard <= shards[probe, 1]:
            ids[taken], lengths[taken] = probes.ids[probe], probes.lengths[probe]
            taken += 1
            for index in range(probes.offsets[probe], probes.offsets[probe + 1]):
                words[at] = probes.words[index]
                at += 1


def encode(queries: Queries, batch: Batch, code: Encoding) -> Probes:
    probes = Probes(
        np.empty(batch.probes, np.uint32),
        np.empty(batch.probes, np.uint32),
        np.empty(batch.probes + 1, np.int64),
        np.empty(batch.words, np.uint64),
    )
    _encode(code, queries.patterns.data, queries.patterns.offsets, batch.start, batch.stop, probes)
    return probes


def route(probes: Probes, bits: int, dividers: U64) -> Iterator[tuple[int, Frame]]:
    """Yield each shard whose range a probe touches, with those probes."""
    shards = np.empty((len(probes.ids), 2), np.int64)
    sizes = np.zeros((len(dividers) + 1, 2), np.int64)
    _route(probes, bits, dividers, shards, sizes)
    for shard, (count, size) in enumerate(sizes.tolist()):
        if count:
            ids, lengths = np.empty(count, np.uint32), np.empty(count, np.uint32)
            words = np.empty(size, np.uint64)
            _select(probes, shards, shard, ids, lengths, words)
            yield shard, {"ids": ids, "lengths": lengths, "words": words}


@kernel
def _index_words(probes: Probes, bits: int) -> bool:
    """Fill in offsets, and say whether the columns agree with each other."""
    query, probes.offsets[0] = 0, 0
    for probe in range(len(probes.ids)):
        if not query <= signed(probes.ids[probe]) >> 1 < 1 << 16 or probes.lengths[probe] == 0:
            return False
        query = signed(probes.ids[probe]) >> 1
        size = (signed(probes.lengths[probe]) * bits + 63) >> 6
        probes.offsets[probe + 1] = probes.offsets[probe] + size
    return len(probes.ids) > 0 and bool(probes.offsets[-1] == len(probes.words))


def received_probes(frame: Frame, bits: int) -> Probes:
    ids = column(frame, "ids", np.uint32)
    lengths = column(frame, "lengths", np.uint32, len(ids))
    probes = Probes(
        ids, lengths, np.empty(len(ids) + 1, np.int64), column(frame, "words", np.uint64)
    )
    if not _index_words(probes, bits):
        raise InvalidQueryError("the task's probes are malformed.")
    return probes


def trial_probes(bits: int) -> Probes:
    """Return one probe as a shard would receive it, to load kernels with."""
    numbers = {"ids": np.zeros(1, np.uint32), "lengths": np.ones(1, np.uint32)}
    return received_probes({**numbers, "words": np.zeros(1, np.uint64)}, bits)
