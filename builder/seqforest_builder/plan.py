"""The first part of the plan: segments packed and written, and the shard dividers chosen."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from seqforest.index.leaves import leaf_size_for
from seqforest.index.manifest import FileEntry
from seqforest.index.storage import Storage
from seqforest_builder.packing import pack_segment, write_records, write_text
from seqforest_builder.sampling import choose_dividers, divider_sample, suffix_count
from seqforest_builder.spool import Spool
from seqforest_builder.tasks import write_container


@dataclass(frozen=True)
class WrittenSegment:
    folder: str
    records: int
    symbols: int
    extent: int
    suffixes: int
    circular_records: int
    shortest_circular: int
    text_file: FileEntry
    records_file: FileEntry

    @property
    def bytes_to_come(self) -> int:
        """Estimate the disk that sorting takes: trees, and the ranks and LCP samples of a text."""
        return int(self.suffixes * (leaf_size_for(self.extent) * 1.005 + 0.25) + self.extent * 0.22)


@dataclass(frozen=True)
class Plan:
    # Latin-1, as in the manifest.
    dividers: tuple[str, ...]
    segments: tuple[WrittenSegment, ...]

    @property
    def files(self) -> list[FileEntry]:
        return [file for part in self.segments for file in (part.text_file, part.records_file)]

    @staticmethod
    def from_json(fields: dict[str, Any]) -> Plan:
        segments = []
        for part in fields["segments"]:
            files = {name: FileEntry(**part[name]) for name in ("text_file", "records_file")}
            segments.append(WrittenSegment(**{**part, **files}))
        return Plan(tuple(fields["dividers"]), tuple(segments))


def write_segments(
    spool: Spool,
    cuts: dict[str, tuple[int, int]],
    storage: Storage,
    shards: int | None,
    page_size: int,
    advance: Callable[[WrittenSegment], None],
) -> Plan:
    """cuts gives the records of each segment's folder. Without shards, choose no dividers."""
    samples = []

    def write(folder: str, first: int, stop: int) -> WrittenSegment:
        packed = pack_segment(spool, first, stop)
        circular = packed.lengths[packed.rows["circular"][:-1] > 0]
        segment = WrittenSegment(
            folder=folder,
            records=stop - first,
            symbols=int(packed.lengths.sum()),
            extent=packed.extent,
            suffixes=suffix_count(packed.text),
            circular_records=len(circular),
            shortest_circular=int(circular[circular > 0].min()) if circular.any() else 0,
            text_file=write_container(
                storage, f"{folder}/text", page_size, lambda out: write_text(out, packed)
            ),
            records_file=write_container(
                storage,
                f"{folder}/records",
                page_size,
                lambda out: write_records(out, packed, spool),
            ),
        )
        advance(segment)
        if shards:
            samples.append(divider_sample(packed.text, shards, len(cuts)))
        return segment

    written = tuple(write(folder, *cut) for folder, cut in cuts.items())
    dividers = choose_dividers(samples, spool.alphabet, shards) if shards else []
    return Plan(tuple(divider.decode("latin-1") for divider in dividers), written)
