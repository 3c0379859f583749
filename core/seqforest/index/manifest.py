"""The manifest: one generation's segments, files and shard dividers. See docs/format.md."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import xxhash

from seqforest.errors import DamagedIndexError, IncompatibleError, NotFoundError
from seqforest.results import IndexInfo, ShardInfo
from seqforest.sequences.alphabet import ALPHABETS, Alphabet

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
SEGMENTS = "segments"
# Where a build keeps what it needs to go on after an interruption.
WORK = "work"

LAST_KEY = 2**64 - 1
REMEDY = "Restore the file from a copy, or build the index again with --force."


@dataclass(frozen=True)
class FileEntry:
    path: str
    size_bytes: int
    digest: str


@dataclass(frozen=True)
class TreeEntry:
    """Consecutive suffixes of one segment, all in one shard."""

    file: FileEntry
    shard: int
    leaves: int
    first_key: int
    last_key: int

    @staticmethod
    def from_json(fields: dict[str, Any]) -> TreeEntry:
        return TreeEntry(**{**fields, "file": FileEntry(**fields["file"])})


@dataclass(frozen=True)
class SegmentEntry:
    records: int
    symbols: int
    # The positions of the packed text: the symbols, and the wrap of each circular record.
    extent: int
    circular_records: int
    # The length of the shortest circular record that is not empty, or 0.
    shortest_circular: int
    page_size: int
    leaf_size: int
    text_file: FileEntry
    records_file: FileEntry
    lcps_file: FileEntry
    # In suffix order.
    trees: tuple[TreeEntry, ...]
    # Ranges [start, stop) of records that this generation no longer holds.
    deleted: tuple[tuple[int, int], ...] = ()

    @staticmethod
    def from_json(fields: dict[str, Any]) -> SegmentEntry:
        parsed: dict[str, Any] = {
            name: FileEntry(**fields[name]) for name in ("text_file", "records_file", "lcps_file")
        }
        parsed["trees"] = tuple(map(TreeEntry.from_json, fields["trees"]))
        parsed["deleted"] = tuple(map(tuple, fields["deleted"]))
        return SegmentEntry(**{**fields, **parsed})

    @property
    def files(self) -> list[FileEntry]:
        trees = [tree.file for tree in self.trees]
        return [self.text_file, self.records_file, self.lcps_file, *trees]


def leaves_per_page(page_size: int, leaf_size: int) -> int:
    """Leaves are read eight bytes at a time, and the last read stays inside the page."""
    return (page_size - 8) // leaf_size + 1


def key_of(letters: bytes, alphabet: Alphabet) -> int:
    """Return the first 64 bits of a string's codes, padded with zeros."""
    packed = 0
    for letter in letters:
        packed = packed << alphabet.bits | int(alphabet.codes[letter])
    return (packed << 64) >> (len(letters) * alphabet.bits)


@dataclass(frozen=True)
class Manifest:
    index_id: str
    generation: int
    alphabet: Alphabet
    # Shard i holds the suffixes from dividers[i - 1], included, to dividers[i]. No divider ends
    # in the alphabet's first letter, so comparing keys is the same as comparing suffixes.
    dividers: tuple[bytes, ...]
    # In record order.
    segments: tuple[SegmentEntry, ...]

    @property
    def shard_count(self) -> int:
        return len(self.dividers) + 1

    @cached_property
    def divider_keys(self) -> tuple[int, ...]:
        return tuple(key_of(divider, self.alphabet) for divider in self.dividers)

    def key_range(self, shard: int) -> tuple[int, int]:
        """Return the shard's first and last key."""
        bounds = (0, *self.divider_keys, LAST_KEY + 1)
        return bounds[shard], bounds[shard + 1] - 1

    def _bounds(self, shard: int) -> tuple[bytes, bytes]:
        bounds = (b"", *self.dividers, b"")
        return bounds[shard], bounds[shard + 1]

    def describe_range(self, shard: int) -> str:
        low, high = (repr(bound)[1:] if bound else "" for bound in self._bounds(shard))
        return f"from {low or 'the start'} to {high or 'the end'}"

    def trees(self, shard: int) -> list[TreeEntry]:
        return [tree for segment in self.segments for tree in segment.trees if tree.shard == shard]

    def router_files(self) -> list[str]:
        return [MANIFEST, *(segment.records_file.path for segment in self.segments)]

    def shard_files(self, shard: int) -> list[str]:
        texts = [segment.text_file.path for segment in self.segments]
        return [*self.router_files(), *texts, *(tree.file.path for tree in self.trees(shard))]

    @property
    def files(self) -> list[FileEntry]:
        return [file for segment in self.segments for file in segment.files]

    def info(self) -> IndexInfo:
        shards = tuple(
            ShardInfo(
                *self._bounds(shard),
                suffixes=sum(tree.leaves for tree in self.trees(shard)),
                size_bytes=sum(tree.file.size_bytes for tree in self.trees(shard)),
            )
            for shard in range(self.shard_count)
        )
        directory_bytes = 0
        for segment in self.segments:
            per_page = leaves_per_page(segment.page_size, segment.leaf_size)
            # A key for each page; a checksum and a state for each block.
            directory_bytes += sum(8 * (-(-tree.leaves // per_page) + 1) for tree in segment.trees)
            directory_bytes += sum(5 * (f.size_bytes // segment.page_size) for f in segment.files)
        return IndexInfo(
            index_id=self.index_id,
            generation=self.generation,
            format_version=FORMAT_VERSION,
            alphabet=self.alphabet.name,
            records=sum(segment.records for segment in self.segments),
            circular_records=sum(segment.circular_records for segment in self.segments),
            symbols=sum(segment.symbols for segment in self.segments),
            suffixes=sum(shard.suffixes for shard in shards),
            segments=len(self.segments),
            size_bytes=sum(file.size_bytes for file in self.files),
            directory_bytes=directory_bytes,
            shards=shards,
        )

    def encode(self) -> bytes:
        fields = {
            "format_version": FORMAT_VERSION,
            "structure": "forest",
            "index_id": self.index_id,
            "generation": self.generation,
            "alphabet": self.alphabet.name,
            "dividers": [divider.decode("latin-1") for divider in self.dividers],
            "segments": [asdict(segment) for segment in self.segments],
        }
        rest = json.dumps(fields, indent=1).removeprefix("{\n").encode() + b"\n"
        return _first_line(rest) + b"\n" + rest


def _first_line(rest: bytes) -> bytes:
    return b'{"checksum": "%s",' % xxhash.xxh64_hexdigest(rest).encode()


def decode_manifest(content: bytes, place: str) -> Manifest:
    first_line, _, rest = content.partition(b"\n")
    if first_line != _first_line(rest):
        raise DamagedIndexError(f"{place}: the file fails its checksum. {REMEDY}")
    try:
        fields = json.loads(content)
        if fields["format_version"] > FORMAT_VERSION:
            raise IncompatibleError(
                f"{place}: the index has format {fields['format_version']}, and this seqforest "
                f"reads formats up to {FORMAT_VERSION}. Upgrade seqforest."
            )
        if fields["structure"] != "forest" or any(part["deleted"] for part in fields["segments"]):
            raise IncompatibleError(
                f"{place}: the index has deleted records or a structure other than the forest, "
                "which this seqforest cannot search. Upgrade seqforest."
            )
        return Manifest(
            index_id=fields["index_id"],
            generation=fields["generation"],
            alphabet=ALPHABETS[fields["alphabet"]],
            dividers=tuple(divider.encode("latin-1") for divider in fields["dividers"]),
            segments=tuple(map(SegmentEntry.from_json, fields["segments"])),
        )
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise DamagedIndexError(f"{place}: not a valid manifest ({error!r}). {REMEDY}") from None


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    try:
        return decode_manifest(path.read_bytes(), str(path))
    except NotADirectoryError:
        raise NotFoundError(
            f"{folder} is a file, not an index folder. Index it first: "
            f"seqforest build {folder} -o INDEX"
        ) from None
    except FileNotFoundError:
        if (folder / WORK).exists():
            raise NotFoundError(
                f"{folder}: the index is incomplete, because its build is still running or was "
                "interrupted. Run the same build command again to finish it."
            ) from None
        if (folder / SEGMENTS).exists():
            raise DamagedIndexError(f"{path}: the file is missing. {REMEDY}") from None
        raise NotFoundError(
            f"{folder}: no index is there. Check the path, or make one with seqforest build."
        ) from None
    except OSError as error:
        raise NotFoundError(f"{path}: cannot be read ({error.strerror}).") from None
