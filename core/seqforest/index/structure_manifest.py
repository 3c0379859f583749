"""The manifest of an index with another structure than the forest. See docs/format.md."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from seqforest.index.manifest import LAST_KEY, FileEntry, Manifest, SegmentEntry
from seqforest.index.manifest_rules import Fields, check_file, check_text
from seqforest.results import IndexInfo, ShardInfo

_COUNTS = ("records", "symbols", "extent", "circular_records", "shortest_circular", "page_size")
_FILES = ("text_file", "records_file")


@dataclass(frozen=True)
class Part:
    """One of a structure's own files."""

    file: FileEntry
    shard: int
    # The positions at which a hit can start that this file indexes, and bounds on their keys.
    suffixes: int
    first_key: int
    last_key: int
    # What a reader keeps of it in memory.
    ram_bytes: int


def bare_segment(fields: dict[str, Any]) -> SegmentEntry:
    """Return a segment that is only a text and its records."""
    own = {name: fields[name] for name in (*_COUNTS, *_FILES)}
    return SegmentEntry(**own, leaf_size=0, lcps_file=FileEntry("", 0, ""), trees=(), cuts=())


@dataclass(frozen=True, kw_only=True)
class StructureManifest(Manifest):
    """It has one bare segment."""

    parts: tuple[Part, ...]

    def parts_of(self, shard: int) -> list[Part]:
        return [part for part in self.parts if part.shard == shard]

    def has_suffixes(self, shard: int) -> bool:
        return bool(self.parts_of(shard))

    def shard_files(self, shard: int) -> list[str]:
        own = (part.file.path for part in self.parts_of(shard))
        return [*self.router_files(), self.segments[0].text_file.path, *own]

    @property
    def files(self) -> list[FileEntry]:
        [segment] = self.segments
        return [segment.text_file, segment.records_file, *(part.file for part in self.parts)]

    def _shard_info(self, shard: int) -> ShardInfo:
        own = self.parts_of(shard)
        sizes = sum(part.suffixes for part in own), sum(part.file.size_bytes for part in own)
        return ShardInfo(*self._bounds(shard), *sizes)

    def info(self) -> IndexInfo:
        # A checksum and a state for each block.
        sums = sum(5 * (file.size_bytes // self.segments[0].page_size) for file in self.files)
        return replace(super().info(), directory_bytes=sums + sum(p.ram_bytes for p in self.parts))

    def _segment_fields(self, segment: SegmentEntry) -> dict[str, Any]:
        own = {name: getattr(segment, name) for name in (*_COUNTS, *_FILES)}
        return own | {"parts": self.parts}


def check_segment(segment: Fields, dividers: int, paths: set[str]) -> None:
    folder, symbols = check_text(segment, paths)
    shard = suffixes = 0
    for part in segment.children("parts"):
        check_file(part.child("file"), "part", folder, paths)
        shard = part.number("shard", shard, dividers)
        suffixes += part.number("suffixes", 0, symbols - suffixes)
        part.number("last_key", part.number("first_key", 0, LAST_KEY), LAST_KEY)
        part.number("ram_bytes")
        part.refuse_others()
    segment.refuse_others()


def with_parts(common: dict[str, Any], segment: dict[str, Any]) -> StructureManifest:
    """Make a manifest from its checked fields."""
    files = {name: FileEntry(**segment[name]) for name in _FILES}
    parts = tuple(Part(**{**part, "file": FileEntry(**part["file"])}) for part in segment["parts"])
    return StructureManifest(**common, segments=(bare_segment(segment | files),), parts=parts)
