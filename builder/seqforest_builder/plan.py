"""The first part of the plan: segments packed and written, and the shard dividers chosen."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from seqforest.arrays import U64
from seqforest.index.keys import keys_at
from seqforest.index.leaves import leaf_size_for
from seqforest.index.manifest import SEGMENTS, FileEntry
from seqforest.index.storage import Storage
from seqforest_builder.options import BuildOptions
from seqforest_builder.packing import pack_segment, write_records, write_text
from seqforest_builder.sampling import choose_dividers, sample_positions, suffix_count
from seqforest_builder.spool import Spool
from seqforest_builder.tasks import write_container

# Dividers need no more than this from all segments together.
_DIVIDER_SAMPLES = 1 << 20


@dataclass(frozen=True)
class WrittenSegment:
    folder: str
    records: int
    symbols: int
    extent: int
    suffixes: int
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
    cuts: Sequence[tuple[int, int]],
    storage: Storage,
    build_id: str,
    options: BuildOptions,
    page_size: int,
    advance: Callable[[WrittenSegment], None],
) -> Plan:
    def write(number: int, first: int, stop: int) -> tuple[WrittenSegment, U64]:
        packed, folder = (
            pack_segment(spool, first, stop, options.circular),
            f"{SEGMENTS}/{build_id}-{number}",
        )
        lengths = packed.lengths
        circular = lengths[lengths > 0] if options.circular else lengths[:0]
        segment = WrittenSegment(
            folder=folder,
            records=stop - first,
            symbols=int(lengths.sum()),
            extent=packed.extent,
            suffixes=suffix_count(packed.text),
            shortest_circular=int(circular.min()) if len(circular) else 0,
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
        positions = sample_positions(packed.text, options.shards)
        return segment, keys_at(
            packed.text.packed,
            positions[:: len(positions) * len(cuts) // _DIVIDER_SAMPLES + 1].copy(),
        )

    written = [write(number, *cut) for number, cut in enumerate(cuts)]
    samples = [(keys, segment.suffixes) for segment, keys in written]
    dividers = choose_dividers(samples, spool.alphabet, options.shards)
    return Plan(
        tuple(divider.decode("latin-1") for divider in dividers), tuple(part for part, _ in written)
    )
