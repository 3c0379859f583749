"""How a memory budget becomes segments, a cover period and a partition size.

Nothing here depends on the number of threads or workers, so neither do the index's bytes.
"""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from seqforest.arrays import I64, Array
from seqforest.errors import BuildError
from seqforest.index.manifest import SegmentEntry
from seqforest.index.text import LoadedText
from seqforest.sequences.alphabet import Alphabet
from seqforest_builder.cover import cover_residues, sample_slots
from seqforest_builder.packing import extents_of
from seqforest_builder.spool import Spool
from seqforest_builder.ties import MAX_EXTENT, MAX_PERIOD

MIB = 1 << 20
# The interpreter, NumPy, numba with its kernels, and the buffers of reading and writing.
FIXED_BYTES = 200 * MIB
LEAST_BYTES = 256 * MIB
# A segment's text and tables may take this share of the rest. Partitions get what is left, which
# keeps the passes over the text to about 30.
_SEGMENT_SHARE = 0.85
# One part in this many is scratch space for threads.
_THREAD_SHARE = 32
_THREAD_BYTES = 2 * MIB
_RECORD_BYTES = 176
_GAP_EDGE_BYTES = 72
# A run takes at least 40 bytes of a text file. A gap takes 17 more, and has two edges.
_RUN_FILE_BYTES = 40
_SPARE_FILE_BYTES = 24 << 10
_GAP_COST_PER_FILE_BYTE = 2 * _GAP_EDGE_BYTES / (_RUN_FILE_BYTES + 17)
_RANKING_BYTES = 13  # for each sample of the cover
_LEAF_BYTES = 9  # an entry, and a margin for the sampling error
# A shorter period compares less deeply, and needs more memory.
_PERIODS = (1 << 10, MAX_PERIOD)
# Larger partitions are no faster, and give a cluster or a resumed build less to work with.
_GOOD_PARTITION_LEAVES = 1 << 25
_GOOD_PASSES = 24


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """Sizes that tests shrink, so that small inputs cross every boundary."""

    page_size: int = 4096
    leaf_size: int | None = None
    period: int | None = None
    partition_leaves: int | None = None
    segment_bytes: int | None = None
    # An update keeps a segment of so few suffixes in one file, which all shards share.
    shared_leaves: int = 1 << 20


def _cgroup_limits() -> list[int]:
    root, files = Path("/sys/fs/cgroup"), []
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    for _, controllers, name in (line.split(":", 2) for line in lines):
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            if not controllers:
                files.append(root / level / "memory.max")
            elif "memory" in controllers.split(","):
                files.append(root / "memory" / level / "memory.limit_in_bytes")
    texts = (file.read_text().strip() for file in files if os.access(file, os.R_OK))
    return [int(text) for text in texts if text.isdigit()]


def default_memory_bytes() -> int:
    """Half of what the machine or its cgroup has. Free memory would differ at each resumption."""
    machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return max(min([machine, *_cgroup_limits()]) // 2, LEAST_BYTES)


def checked_budget(memory_bytes: int | None, tuning: Tuning) -> Budget:
    budget = Budget(memory_bytes or default_memory_bytes(), tuning)
    if budget.memory_bytes < LEAST_BYTES:
        raise BuildError(
            f"a memory budget of {show_size(budget.memory_bytes)} is too small for any build. "
            f"Pass --memory {show_size(LEAST_BYTES)} or more."
        )
    return budget


def show_size(size_bytes: float) -> str:
    """Round up, in the form that --memory takes."""
    if size_bytes > 10 << 30:
        return f"{-int(-size_bytes // (1 << 30))}G"
    return f"{-int(-size_bytes // MIB)}M"


@dataclass(frozen=True)
class Budget:
    memory_bytes: int
    tuning: Tuning

    @property
    def room_bytes(self) -> int:
        return self.memory_bytes - FIXED_BYTES - self.most_threads * _THREAD_BYTES

    @property
    def most_threads(self) -> int:
        """The threads whose scratch space the budget sets aside, whether they run or not."""
        return self.memory_bytes // (_THREAD_SHARE * _THREAD_BYTES)

    def _segment_limit(self, alphabet: Alphabet) -> float:
        return min(_SEGMENT_SHARE * self.room_bytes, (MAX_EXTENT - 1) * _bytes_per_symbol(alphabet))

    def share(self, segment: SegmentEntry, alphabet: Alphabet) -> float:
        """Estimate what part of the largest possible segment the live records of this one fill."""
        tables = segment.text_file.size_bytes - segment.extent * alphabet.bits / 8
        gaps = max(0.0, tables - _SPARE_FILE_BYTES - _RUN_FILE_BYTES * segment.records)
        symbols = segment.extent * _bytes_per_symbol(alphabet) + gaps * _GAP_COST_PER_FILE_BYTE
        cost = symbols * (1 - segment.deleted_symbols / max(segment.symbols, 1))
        cost += _RECORD_BYTES * (segment.records - segment.deleted_records)
        return cost / (self.tuning.segment_bytes or self._segment_limit(alphabet))

    def cut_segments(self, spool: Spool) -> list[tuple[int, int]]:
        """Return each segment's records, or refuse a record that fits in none."""
        limit = self._segment_limit(spool.alphabet)
        worst = max(
            (int(costs.max()), start + int(costs.argmax()))
            for start, costs in ((s, _costs(spool, rows)) for s, rows in spool.row_chunks())
        )
        if worst[0] > limit:
            raise self._refusal(spool, *worst)
        limit = self.tuning.segment_bytes or limit
        starts, held = [0], 0
        for start, rows in spool.row_chunks():
            totals = held + np.cumsum(_costs(spool, rows))
            while True:
                # A segment takes at least one record.
                cut = max(int(totals.searchsorted(limit, "right")), starts[-1] - start + 1)
                if cut >= len(totals):
                    break
                starts.append(start + cut)
                totals -= totals[cut - 1] if cut else held
            held = int(totals[-1])
        return list(zip(starts, [*starts[1:], spool.records], strict=True))

    def _refusal(self, spool: Spool, cost: int, record: int) -> BuildError:
        name = spool.name(record).decode("utf-8", "replace")[:200]
        if cost > (MAX_EXTENT - 1) * _bytes_per_symbol(spool.alphabet):
            return BuildError(f"record {name!r} is longer than {MAX_EXTENT} symbols. Split it.")
        unthreaded = FIXED_BYTES + cost / _SEGMENT_SHARE
        needed = show_size(unthreaded * _THREAD_SHARE / (_THREAD_SHARE - 1))
        return BuildError(
            f"a memory budget of {show_size(self.memory_bytes)} is too small for record {name!r}. "
            f"Pass --memory {needed} or more, or split the record."
        )

    def period(self, text: LoadedText, extent: int) -> int:
        room = _SEGMENT_SHARE * self.room_bytes - text_bytes(text)
        fitting = (
            period
            for period in _PERIODS
            if _RANKING_BYTES * sample_slots(period, extent) <= min(room, _RANKING_BYTES << 32)
        )
        return self.tuning.period or next(fitting, MAX_PERIOD)

    def partition_leaves(self, text: LoadedText, extent: int, period: int) -> int:
        room = self.room_bytes - text_bytes(text) - 4 * sample_slots(period, extent)
        good = max(_GOOD_PARTITION_LEAVES, extent // _GOOD_PASSES)
        return self.tuning.partition_leaves or min(room // _LEAF_BYTES, good)


@cache
def _bytes_per_symbol(alphabet: Alphabet) -> float:
    return alphabet.bits / 8 + _RANKING_BYTES * len(cover_residues(MAX_PERIOD)) / MAX_PERIOD


def _costs(spool: Spool, rows: Array) -> I64:
    symbols = extents_of(rows) * _bytes_per_symbol(spool.alphabet)
    costs: I64 = symbols.astype(np.int64) + _GAP_EDGE_BYTES * spool.gap_edges(rows) + _RECORD_BYTES
    return costs


def text_bytes(text: LoadedText) -> int:
    runs = text.packed.runs
    return text.packed.words.nbytes + runs.cells.nbytes + 3 * runs.ends.nbytes
