"""At the router: the spectrum of words of one length, and the most frequent of them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from seqforest.arrays import I64, U8, Array, Labels, Strings
from seqforest.findings import Findings
from seqforest.questions import FrequentWords, Spectrum
from seqforest.search import exact, limits
from seqforest.search.analysis.counting import ALL_WORDS, SPECTRUM, WORDS, add_up, histogram
from seqforest.search.analysis.rows import in_blocks
from seqforest.search.analysis.work import Work
from seqforest.search.call import Call, Frame, Task
from seqforest.search.probes import batches
from seqforest.sequences.queries import Queries

_COMPLEMENTS = np.frombuffer(bytes.maketrans(b"ACGT", b"TGCA"), np.uint8)


def as_strings(words: U8) -> Strings:
    return Strings(words.ravel(), np.arange(len(words) + 1) * words.shape[1])


def comparable(words: U8) -> Array:
    """View each row of letters as one value. Rows of one length compare as their bytes do."""
    return np.ascontiguousarray(words).view(f"S{words.shape[1]}").ravel()


def turned_words(words: U8) -> U8:
    return _COMPLEMENTS.take(words[:, ::-1])


def _whole_words(frames: Iterable[Frame], length: int) -> Iterator[tuple[U8, I64]]:
    """Add up a word that a divider cuts."""
    words, counts = np.empty((0, length), np.uint8), np.empty(0, np.int64)
    for frame in frames:
        more, more_counts = frame["letters"].reshape(-1, length), frame["counts"].copy()
        if len(words) and (words[-1] == more[0]).all():
            more_counts[0] += counts[-1]
            words, counts = words[:-1], counts[:-1]
        yield words, counts
        words, counts = more, more_counts
    yield words, counts


def _task(length: int, top: int) -> Task:
    return Task(WORDS, {"asked": np.array([length, top], np.int64)})


def _canonical(work: Work, length: int) -> Iterator[tuple[U8, I64]]:
    """Count a word together with its reverse complement, under the lesser of the two."""
    catalog, code = work.catalog, work.strands("forward")

    def joined(block: tuple[U8, I64], call: Call) -> Iterator[tuple[U8, I64]]:
        words, counts = block
        strings = as_strings(turned := turned_words(words))
        queries = Queries(strings, strings)
        parts = batches(queries, code, catalog.alphabet)
        others = np.concatenate([exact.count(catalog, call, queries, part, code) for part in parts])
        own, other = comparable(words), comparable(turned)
        is_greater = own > other
        kept = ~is_greater | (others == 0)
        lesser = np.where(is_greater[:, None], turned, words)
        yield lesser[kept], (counts + others * (own != other))[kept]

    blocks = _whole_words(work.scan(_task(length, ALL_WORDS)), length)
    return work.each(joined, (block for block in blocks if len(block[1])), work.threads)


def spectrum(work: Work, question: Spectrum) -> Iterator[Findings]:
    total = np.empty((2, 0), np.int64)

    def add(sizes: I64, tallies: I64) -> None:
        nonlocal total
        total = np.stack(add_up(np.append(total[0], sizes), np.append(total[1], tallies)))

    def words_only(frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            if "sizes" in frame:
                add(frame["sizes"], frame["tallies"])
            else:
                yield frame

    if work.strands(question.strand).last_strand:
        blocks = _canonical(work, question.length)
    else:
        frames = work.scan(_task(question.length, SPECTRUM))
        blocks = _whole_words(words_only(frames), question.length)
    for _, counts in blocks:
        add(*histogram(counts))
    for sizes, tallies in in_blocks(total):
        yield Findings({"count": sizes, "words": tallies})


def frequent_words(work: Work, question: FrequentWords) -> Iterator[Findings]:
    length, top = question.length, question.top
    if work.strands(question.strand).last_strand:
        blocks = _canonical(work, length)
    else:
        blocks = _whole_words(work.scan(_task(length, top)), length)

    def best(parts: list[tuple[U8, I64]]) -> tuple[U8, I64]:
        words, counts = (np.concatenate(each) for each in zip(*parts, strict=True))
        order = np.lexsort((comparable(words), -counts))[:top]
        return words[order], counts[order]

    held, size, least = [(np.empty((0, length), np.uint8), np.empty(0, np.int64))], 0, 0
    for words, counts in blocks:
        held.append((words[counts >= least], counts[counts >= least]))
        if (size := size + len(held[-1][1])) >= 2 * top:
            held, size = [best(held)], top
            least = held[0][1][-1]
    (words, counts), step = (
        best(held),
        max(1, min(limits.BLOCK_ROWS, limits.DETAIL_BYTES // length)),
    )
    for at in range(0, len(counts), step):
        listed = Labels.of(as_strings(words[at : at + step]))
        yield Findings({"word": listed, "count": counts[at : at + step]})
