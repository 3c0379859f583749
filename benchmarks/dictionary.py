"""The HD-tree as a dictionary of English phrases, beside the figures of its paper.

The text is the GNU Collaborative International Dictionary of English (GPL 2 or later), which
derives from Webster's of 1913, in Debian's dict-gcide.
"""

from __future__ import annotations

import gzip
import random
import re
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.debian import unpacked
from benchmarks.report import Target, WrongAnswerError, note
from benchmarks.workspace import Workspace
from seqforest.structures.hdtree.dictionary import Dictionary

_TEXT_BYTES = 5_000_000
_KEY_BYTES = 32


def _phrases(size: int) -> list[tuple[bytes, bytes]]:
    """As in the paper: from each word on, as much as is unique, and 4 bytes of position."""
    with gzip.open(unpacked("dict-gcide") / "usr/share/dictd/gcide.dict.dz") as file:
        marked = file.read(3 * size)
    # Pronunciations, sources and cross-references are not prose.
    text = b" ".join(re.sub(rb"\\[^\\\n]*\\|\[[^]]*]|[{}]", b"", marked).split())[:size]
    letters = np.frombuffer(text, np.uint8)
    starts = np.flatnonzero(letters[:-_KEY_BYTES] == ord(" ")) + 1
    windows = np.lib.stride_tricks.sliding_window_view(letters, _KEY_BYTES)[starts]
    order = windows.view(f"S{_KEY_BYTES}").ravel().argsort(kind="stable")
    shared = np.logical_and.accumulate(windows[order[1:]] == windows[order[:-1]], axis=1).sum(1)
    lengths = np.empty_like(starts)
    lengths[order] = np.maximum(np.append(shared, 0), np.append(0, shared)) + 1
    stops = starts + lengths.clip(max=_KEY_BYTES)
    return [
        (text[start:stop], start.to_bytes(4, "little"))
        for start, stop in zip(starts.tolist(), stops.tolist(), strict=True)
    ]


def _most_reads_for_a_miss(tree: Dictionary, twin: dict[bytes, bytes]) -> float:
    rng, most = random.Random(0), 0.0
    for key in rng.sample(list(twin), 1000):
        if (absent := key[:-1] + rng.randbytes(1)) not in twin:
            before = tree.figures()["block reads"]
            if absent in tree:
                raise WrongAnswerError(f"the dictionary finds {absent!r}, which it was not given.")
            most = max(most, tree.figures()["block reads"] - before)
    return most


def run(workspace: Workspace) -> Iterator[Target]:
    pairs = _phrases(workspace.scaled(_TEXT_BYTES))
    twin, figures, reads = dict(pairs), {}, 0.0
    note(f"{len(twin):,} phrases from GCIDE, of {sum(map(len, twin)) / len(twin):.1f} bytes each")
    with Dictionary.create(workspace.folder / "dictionary-warm-up", pairs[:9]) as tree:
        tree.put_many(pairs[:9])
    for way in ("by insertion", "bulk-loaded"):
        began, is_loaded = time.perf_counter(), way == "bulk-loaded"
        folder = workspace.folder / f"dictionary-{way}"
        with Dictionary.create(folder, pairs if is_loaded else ()) as tree:
            tree.put_many(() if is_loaded else pairs)
            seconds, figures[way] = time.perf_counter() - began, tree.figures()
            if list(tree.range()) != sorted(twin.items()):
                raise WrongAnswerError(
                    f"the dictionary made {way} does not hold what it was given."
                )
            reads = max(reads, _most_reads_for_a_miss(tree, twin))
        own = figures[way]
        note(
            f"{way}: {seconds:.1f} s, {own['leaf blocks']:,} blocks, RAM {own['ram share']:.2%} of "
            f"the data; with a block for each leaf, leaf use {own['leaf use unshared']:.0%}"
        )
    for way, paper in (("by insertion", 63), ("bulk-loaded", 85)):
        use = 100 * figures[way]["leaf use"]
        yield Target(f"dictionary: leaf use, {way}", use, "at least", paper, "%")
    share = 100 * figures["by insertion"]["ram share"]
    yield Target("dictionary: RAM as a share of the data", share, "at most", 0.25, "%")
    yield Target("dictionary: most block reads for a miss", reads, "at most", 1, "")
