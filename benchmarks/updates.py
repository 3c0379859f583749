"""What appends, compaction and resharding cost, and what appends cost later searches."""

from __future__ import annotations

import filecmp
import os
import shutil
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from random import Random

import numpy as np

from benchmarks import answers, repeats, scan
from benchmarks.cluster import serving
from benchmarks.data import write_queries, write_records
from benchmarks.processes import SEQFOREST, Command, race
from benchmarks.report import Target, WrongAnswerError, note
from benchmarks.size import imbalance_percent
from benchmarks.synthetic import write_genome
from benchmarks.workspace import QUERY_LENGTH, Workspace, seqforest_build, seqforest_search
from seqforest.client import Client
from seqforest.index.manifest import MANIFEST, SEGMENTS, read_manifest
from seqforest_builder import IndexWriter

_RECORD_BASES = 10_000
_QUERIES_AN_APPEND = 20
_APPENDS = 100
_NEW_SHARDS = 7


def copy_index(index: Path, copy: Path) -> Path:
    """Make an index that can be written to. Segment files never change, so they are shared."""
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(index / SEGMENTS, copy / SEGMENTS, copy_function=os.link)
    shutil.copy(index / MANIFEST, copy)
    return copy


def _check_against_scan(index: Path, records: Mapping[bytes, bytes], patterns: list[bytes]) -> None:
    Command([SEQFOREST, "verify", index]).run()
    expected = scan.find_all(scan.tables_of(records.values()), patterns)
    scan.check_search(index, list(records), patterns, expected)


def append(workspace: Workspace) -> Iterator[Target]:
    genome, addition, folder = workspace.genome, workspace.addition, workspace.folder / "append"
    index = folder / "index"
    commands = {
        f"append to {genome.name}": Command(
            [SEQFOREST, "append", index, addition.fasta],
            prepare=partial(copy_index, workspace.index, index),
        ),
        f"build of {addition.name} alone": seqforest_build([addition.fasta], folder / "alone"),
    }
    for command in commands.values():
        command.run()
    patterns = [p for source in (genome, addition) for p in source.draw(1_000, QUERY_LENGTH, 11)]
    _check_against_scan(index, genome.records | addition.records, patterns)
    # Short runs are the noisiest, and cheap to repeat.
    appending, building = race(commands, workspace.runs * (1 if workspace.small else 3)).values()
    shutil.rmtree(folder)
    yield Target("append: time against building it alone", appending / building, "at most", 1.3)


def reshard(workspace: Workspace) -> Iterator[Target]:
    genome, folder = workspace.genome, workspace.folder / "reshard"
    index = folder / "index"
    commands = {
        "seqforest reshard": Command(
            [SEQFOREST, "reshard", index, "--shards", _NEW_SHARDS],
            prepare=partial(copy_index, workspace.index, index),
        ),
        "seqforest build": seqforest_build([genome.fasta], folder / "built"),
    }
    commands["seqforest reshard"].run()
    if (shards := read_manifest(index).shard_count) != _NEW_SHARDS:
        raise WrongAnswerError(f"the resharded index has {shards} shards.")
    _check_against_scan(index, genome.records, genome.draw(10_000, QUERY_LENGTH, seed=12))
    unevenness = imbalance_percent(f"resharded {genome.name}", index)
    resharding, building = race(commands, workspace.runs).values()
    shutil.rmtree(folder)
    yield Target("reshard: time against a build", resharding / building, "at most", 0.5)
    yield Target("reshard: shard furthest from the mean", unevenness, "at most", 10, "%")


def compact(workspace: Workspace) -> Iterator[Target]:
    genome, addition = workspace.genome, workspace.addition
    yield _compact(
        workspace, f"{genome.name} and {addition.name}", [genome.records, addition.records]
    )
    strains = repeats.strains(workspace, np.random.default_rng(6))
    parts = [{b"r%d" % number: text.tobytes()} for number, text in enumerate(strains)]
    yield _compact(workspace, f"{len(parts)} K-12 with 0.1% changes", parts)


def _compact(workspace: Workspace, name: str, parts: list[dict[bytes, bytes]]) -> Target:
    folder = workspace.folder / "compact"
    folder.mkdir()
    fastas = [folder / f"{number}.fa" for number in range(len(parts))]
    for fasta, records in zip(fastas, parts, strict=True):
        write_records(fasta, records)
    seqforest_build(fastas[:1], folder / "parts").run()
    source, index = folder / "parts" / "index", folder / "index"
    with IndexWriter(source, compaction="off") as writer:
        for fasta in fastas[1:]:
            writer.append(fasta)
    commands = {
        f"compact {name}": Command(
            [SEQFOREST, "compact", index], prepare=partial(copy_index, source, index)
        ),
        "a fresh build": seqforest_build(fastas, folder / "built"),
    }
    for command in commands.values():
        command.run()
    Command([SEQFOREST, "verify", index]).run()
    ours, fresh = (read_manifest(each).segments for each in (index, folder / "built" / "index"))
    if [part.text_file.digest for part in ours] != [part.text_file.digest for part in fresh]:
        raise WrongAnswerError("the compacted index has another text than a fresh build.")
    compacting, building = race(commands, workspace.runs).values()
    shutil.rmtree(folder)
    return Target(f"compact: time against a build, {name}", compacting / building, "at most", 1.2)


def trickle(workspace: Workspace) -> Iterator[Target]:
    folder = workspace.folder / "trickle"
    folder.mkdir()
    genome = workspace.genome
    patterns = genome.draw(workspace.scaled(2_000), QUERY_LENGTH, seed=13)
    yield _trickle(workspace, genome.name, copy_index(workspace.index, folder / "index"), patterns)

    symbols = workspace.scaled(10 * sum(map(len, genome.records.values())))
    larger = write_genome(folder / "larger.fa", genome, symbols, seed=7)
    seqforest_build([larger.fasta], folder / "larger").run()
    patterns = larger.draw(len(patterns), QUERY_LENGTH, seed=13)
    name = f"{symbols / 1e6:.0f} M synthetic"
    yield _trickle(workspace, name, folder / "larger" / "index", patterns)
    shutil.rmtree(folder)


def _trickle(workspace: Workspace, name: str, index: Path, patterns: list[bytes]) -> Target:
    records = workspace.addition.pieces(_RECORD_BASES, workspace.scaled(200))
    probes = [letters[-QUERY_LENGTH:] for letters in records.values()]
    fasta, times = index.with_name("record.fa"), []
    with serving(index, "--writable") as cluster, Client(cluster.target) as client:
        os.sync()
        original = client.count(probes)
        client.count(patterns)
        # Before any write, so that no compaction slows the side that sets the bound.
        query_seconds = statistics.median(_seconds(client.count, each) for each in patterns)
        for (record, letters), probe in zip(records.items(), probes, strict=True):
            write_records(fasta, {record: letters})
            began = time.perf_counter()
            client.append(fasta)
            hits = client.locate(probe)
            times.append(time.perf_counter() - began)
            place = (record.decode(), _RECORD_BASES - QUERY_LENGTH)
            if place not in [(hit.sequence, hit.start) for hit in hits]:
                raise WrongAnswerError(f"{record.decode()} is not found after its append.")
            if len(times) == 1:
                segment_bytes = sum(f.size_bytes for f in read_manifest(index).segments[-1].files)
        added = scan.find_all(scan.tables_of(records.values()), probes)
        expected = original + answers.counts_of(added, len(probes), forward_only=False)
        answers.check_counts(probes, client.count(probes).tolist(), expected.tolist(), "a scan")
        info = client.info()
    os.sync()
    manifest_bytes = (index / MANIFEST).stat().st_size
    disk_times = [_seconds(_publish, index.parent, segment_bytes, manifest_bytes) for _ in times]
    median, disk_seconds = statistics.median(times), statistics.median(disk_times)
    bound = _QUERIES_AN_APPEND * query_seconds + disk_seconds
    note(
        f"{name}: {len(times)} appends, each found at once: median {median * 1e3:.1f} ms, mean "
        f"{statistics.fmean(times) * 1e3:.1f}, slowest {max(times) * 1e3:.1f}; "
        f"{info.segments} segments at generation {info.generation}"
    )
    note(
        f"{name}: a count takes {query_seconds * 1e3:.2f} ms, and the disk "
        f"{disk_seconds * 1e3:.2f} ms for {segment_bytes:,} and {manifest_bytes:,} bytes; "
        f"the bound is {bound * 1e3:.1f} ms"
    )
    return Target(
        f"trickle, {name}: time against 20 queries and a sync", median / bound, "at most", 1
    )


def _seconds(call: Callable[..., object], *arguments: object) -> float:
    began = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - began


def _publish(folder: Path, data_bytes: int, manifest_bytes: int) -> None:
    """Do the least that makes data, and then a manifest that names it, last."""
    for size_bytes in (data_bytes, manifest_bytes):
        descriptor, path = tempfile.mkstemp(dir=folder)
        os.write(descriptor, bytes(size_bytes))
        os.fsync(descriptor)
        os.close(descriptor)
    os.replace(path, folder / "probe.json")
    descriptor = os.open(folder, os.O_RDONLY)
    os.fsync(descriptor)
    os.close(descriptor)


def aged(workspace: Workspace) -> Iterator[Target]:
    genome, addition, folder = workspace.genome, workspace.addition, workspace.folder / "aged"
    index = copy_index(workspace.index, folder / "index")
    pieces = addition.pieces(len(addition.bases) // _APPENDS, _APPENDS)
    fastas, segments = [], {}
    with IndexWriter(index) as writer:
        for appends, (name, letters) in enumerate(pieces.items(), start=1):
            fastas.append(write_records(folder / f"{appends}.fa", {name: letters}))
            writer.append(fastas[-1])
            segments[appends] = len(read_manifest(index).segments)
            copy_index(index, folder / f"after-{appends}")
    note(f"segments after each append: {' '.join(map(str, segments.values()))}")

    count = workspace.scaled(1_000_000)
    new = count * len(addition.bases) // (len(addition.bases) + len(genome.bases))
    patterns = genome.draw(count - new, QUERY_LENGTH, 14) + addition.draw(new, QUERY_LENGTH, 15)
    Random(16).shuffle(patterns)
    queries = write_queries(folder / "queries.fa", patterns)
    ours, fresh = folder / "aged.tsv", folder / "fresh.tsv"
    most_divided = max(segments, key=lambda appends: (segments[appends], appends))
    ratios = {}
    for appends in sorted({most_divided, *list(segments)[-1 if workspace.small else -4 :]}):
        seqforest_build([genome.fasta, *fastas[:appends]], folder / "fresh").run()
        state = f"{appends} appends, {segments[appends]} segments"
        commands = {
            state: seqforest_search(folder / f"after-{appends}", queries, ours),
            "a fresh build": seqforest_search(folder / "fresh" / "index", queries, fresh),
        }
        for command in commands.values():
            command.run()
        if not filecmp.cmp(ours, fresh, shallow=False):
            raise WrongAnswerError(f"the output after {state} differs from a fresh build's.")
        updated, built = race(commands, workspace.runs).values()
        ratios[appends] = updated / built
    note(f"in each state, {count:,} queries give the fresh build's output byte for byte")
    shutil.rmtree(folder)
    yield Target(
        f"aged, {_APPENDS} appends: time against a fresh build", ratios[_APPENDS], "at most", 1.5
    )
    yield Target(f"aged, the worst of {len(ratios)} states", max(ratios.values()), "at most", 1.5)
