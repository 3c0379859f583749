"""An index with tiny parts under a series of writes, beside a plain dictionary of its records."""

import itertools
from typing import NamedTuple

from forests import build_records, random_records, write_inputs
from seqforest.search import limits
from seqforest_builder import IndexWriter
from seqforest_builder.budget import Tuning

NAMES = [f"r{number}" for number in range(20)]
# Each of these is the usual size or this one. A small text is cheapest to scan, so free look-ups
# make the planner take seeds.
TINY = {
    "BATCH_QUERIES": 5,
    "FRAME_HITS": 50,
    "SORT_HITS": 120,
    "SLICE_CANDIDATES": 70,
    "LOOKUP_NANOSECONDS": 0.01,
    "SCREEN_CALL_POSITIONS": 0,
    "SCREENED_POSITIONS": 200,
}


class Entry(NamedTuple):
    letters: bytes
    circular: bool


def vary_limits(rng, monkeypatch):
    monkeypatch.undo()
    for name, value in TINY.items():
        if rng.random() < 0.4:
            monkeypatch.setattr(limits, name, value)


def random_tuning(rng):
    return Tuning(
        page_size=rng.choice([32, 64, 256, 4096]),
        leaf_size=rng.choice([7, 8]),
        period=rng.choice([4, 64, 1024]),
        partition_leaves=rng.choice([150, 10**6]),
        segment_bytes=rng.choice([None, None, 1000]),
        shared_leaves=rng.choice([0, 10**6, 10**6]),
    )


class History:
    def __init__(self, folder, rng, alphabet, circular, compaction="off"):
        self.folder, self.alphabet, self._numbers = folder, alphabet, itertools.count()
        records = random_records(rng, alphabet, 150)
        options = {"shards": rng.choice([1, 2, 3, 7]), "circular": circular}
        self.index = build_records(folder, records, alphabet, random_tuning(rng), **options)
        self.writer = IndexWriter(self.index, threads=1, compaction=compaction)
        self.live = {name: Entry(letters, circular) for name, letters in records.items()}
        # Name and letters of every record that the index has held.
        self.ever = list(records.items())
        self.past = {1: self.live}

    def scratch(self):
        return self.folder / f"scratch-{next(self._numbers)}"

    def _note(self, update, live):
        self.live = live
        for generation in range(update.generation, self.writer.generation + 1):
            self.past[generation] = live

    def append(self, rng, circular, replace):
        """New records often repeat earlier ones, so that suffixes tie between segments."""
        free = [name for name in NAMES if replace or name not in self.live]
        drawn = list(random_records(rng, self.alphabet, rng.choice([20, 150])).values())
        drawn[1:] = [rng.choice([x, x, rng.choice(self.ever)[1]]) for x in drawn[1:5]]
        records = dict(zip(rng.sample(free, len(free)), drawn, strict=False))
        if not records:
            return
        self.writer.tuning = random_tuning(rng)
        inputs = write_inputs(self.scratch(), records, self.alphabet)
        options = {"replace": replace, "circular": circular, "alphabet": self.alphabet}
        kept = {name: entry for name, entry in self.live.items() if name not in records}
        added = {name: Entry(letters, circular) for name, letters in records.items()}
        self._note(self.writer.append(inputs, **options), kept | added)
        self.ever += records.items()

    def delete(self, rng, share):
        names = rng.sample(list(self.live), round(share * len(self.live)))
        kept = {name: entry for name, entry in self.live.items() if name not in names}
        self._note(self.writer.delete(names), kept)

    def compact(self):
        self._note(self.writer.compact(), self.live)

    def reshard(self, shards):
        self._note(self.writer.reshard(shards), self.live)

    def rollback(self, rng):
        number = rng.choice(self.writer.generations()).number
        self._note(self.writer.rollback(number), self.past[number])
