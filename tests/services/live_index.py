"""An index that tests write to while it is served, beside a plain record of each generation."""

import contextlib
import itertools
import os
from pathlib import Path

from naive import NaiveIndex
from seqforest.index.manifest import read_manifest
from seqforest.v1 import search_pb2 as pb
from seqforest_builder import BuildOptions, IndexWriter, build
from services.conftest import letters

# One for every first letter, so that all shards are asked.
PATTERNS = [b"AACGT", b"ATTGC", b"CAGGT", b"CTTAC", b"GACCA", b"GTGTC", b"TACGG", b"TTCAG"]
_seeds = itertools.count(1000)


def fresh(length=3000, alphabet=b"ACGT"):
    return letters(next(_seeds), alphabet, length)


class LiveIndex:
    def __init__(self, work, shards=2):
        self.folder, self._input = work / "index", work / "input.fa"
        # The records of each generation.
        self.history = {}
        self.rebuild({"a": fresh(), "b": fresh()}, shards=shards)

    def _fasta(self, records):
        self._input.write_bytes(
            b"".join(b">%s\n%s\n" % (n.encode(), s) for n, s in records.items())
        )
        return self._input

    def _note(self, generation, records):
        self.generation, self.records = generation, records
        self.history[generation] = records
        return generation

    def rebuild(self, records, **options):
        chosen = BuildOptions(**{"shards": 2, "force": True, **options})
        return self._note(build([self._fasta(records)], self.folder, chosen).generation, records)

    def _write(self, kind, *arguments, keep, records):
        with IndexWriter(self.folder, keep=keep, compaction="off") as writer:
            return self._note(getattr(writer, kind)(*arguments).generation, records)

    def append(self, name, keep=0):
        added = {name: fresh()}
        return self._write("append", self._fasta(added), keep=keep, records=self.records | added)

    def delete(self, name, keep=0):
        left = {other: symbols for other, symbols in self.records.items() if other != name}
        return self._write("delete", name, keep=keep, records=left)

    def compact(self, keep=0):
        return self._write("compact", keep=keep, records=self.records)

    def reshard(self, shards, keep=0):
        return self._write("reshard", shards, keep=keep, records=self.records)

    def files(self):
        return {self.folder / file.path for file in read_manifest(self.folder).files}

    def check(self, reply):
        """Compare a reply of search with the generation that it names, and return that."""
        naive = NaiveIndex(self.history[reply.generation])
        expected = [
            (query, name, start)
            for query, pattern in enumerate(PATTERNS)
            for name, start, _, _ in naive.locate(pattern, "forward")
        ]
        assert [(hit.query, hit.sequence, hit.start) for hit in reply.hits] == expected
        return reply.generation


def search(stub, **snapshot):
    queries = {"binary_patterns": PATTERNS}
    request = pb.SearchRequest(queries=queries, strand=pb.STRAND_FORWARD, snapshot=snapshot)
    return stub.Search(request, timeout=120)


def files_in_use(pids):
    """Return the paths that these processes have open or mapped, removed ones included."""
    found = []
    for pid in pids:
        found += [
            line.split(None, 5)[-1]
            for line in Path(f"/proc/{pid}/maps").read_text().split("\n")
            if line
        ]
        for descriptor in Path(f"/proc/{pid}/fd").iterdir():
            with contextlib.suppress(OSError):
                found.append(os.readlink(descriptor))
    return {Path(name.removesuffix(" (deleted)")) for name in found}
