"""The manifest: one generation's segments, files and shard dividers. See docs/format.md."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import xxhash

from seqforest.errors import DamagedIndexError, IncompatibleError, NotFoundError, SeqforestError
from seqforest.index.manifest_rules import FieldError, Fields, check_fields, check_forest
from seqforest.results import FOREST, STRUCTURES, IndexInfo, ShardInfo
from seqforest.sequences.alphabet import ALPHABETS, Alphabet

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
SEGMENTS = "segments"
# The manifests of earlier generations.
GENERATIONS = "generations"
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
    """Consecutive suffixes of one segment."""

    file: FileEntry
    leaves: int
    first_key: int
    last_key: int

    @staticmethod
    def from_json(fields: dict[str, Any]) -> TreeEntry:
        return TreeEntry(**{**fields, "file": FileEntry(**fields["file"])})


class TreeSlice(NamedTuple):
    """The leaves [start, stop) of a tree: those that lie in one shard."""

    entry: TreeEntry
    start: int
    stop: int

    @staticmethod
    def whole(entry: TreeEntry) -> TreeSlice:
        return TreeSlice(entry, 0, entry.leaves)


@dataclass(frozen=True)
class SegmentEntry:
    """The first counts are of what the files hold, deleted or not."""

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
    # For each divider, the segment's suffixes that come before it.
    cuts: tuple[int, ...]
    # Ranges [start, stop) of records that this generation no longer holds, ascending and apart.
    deleted: tuple[tuple[int, int], ...] = ()
    deleted_symbols: int = 0
    deleted_circular_records: int = 0

    @staticmethod
    def from_json(fields: dict[str, Any]) -> SegmentEntry:
        parsed: dict[str, Any] = {
            name: FileEntry(**fields[name]) for name in ("text_file", "records_file", "lcps_file")
        }
        parsed["trees"] = tuple(map(TreeEntry.from_json, fields["trees"]))
        parsed["cuts"] = tuple(fields["cuts"])
        parsed["deleted"] = tuple(map(tuple, fields["deleted"]))
        return SegmentEntry(**{**fields, **parsed})

    @property
    def files(self) -> list[FileEntry]:
        trees = [tree.file for tree in self.trees]
        return [self.text_file, self.records_file, self.lcps_file, *trees]

    @property
    def folder(self) -> str:
        return self.text_file.path.rpartition("/")[0]

    @property
    def suffixes(self) -> int:
        return sum(tree.leaves for tree in self.trees)

    @property
    def deleted_records(self) -> int:
        return sum(stop - start for start, stop in self.deleted)

    @property
    def live(self) -> list[tuple[int, int]]:
        """The ranges of records that are not deleted."""
        edges = [0, *(edge for bounds in self.deleted for edge in bounds), self.records]
        return [
            bounds for bounds in zip(edges[::2], edges[1::2], strict=True) if bounds[0] < bounds[1]
        ]

    def slices(self, shard: int) -> list[TreeSlice]:
        low = self.cuts[shard - 1] if shard else 0
        high = self.cuts[shard] if shard < len(self.cuts) else self.suffixes
        found = []
        for tree in self.trees:
            if max(low, 0) < min(high, tree.leaves):
                found.append(TreeSlice(tree, max(low, 0), min(high, tree.leaves)))
            low, high = low - tree.leaves, high - tree.leaves
        return found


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
    # What made this generation, and when. A build holds no time, so that its bytes never vary.
    change: str = "build"
    published_seconds: int = 0
    # Generations before this one go as soon as no reader holds them.
    oldest_kept: int = 0
    # One for each of the latest writes that had a request id.
    receipts: tuple[str, ...] = ()
    structure: str = FOREST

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

    def slices(self, shard: int) -> list[TreeSlice]:
        return [part for segment in self.segments for part in segment.slices(shard)]

    def has_suffixes(self, shard: int) -> bool:
        return bool(self.slices(shard))

    def router_files(self) -> list[str]:
        return [MANIFEST, *(segment.records_file.path for segment in self.segments)]

    def shard_files(self, shard: int) -> list[str]:
        texts = [segment.text_file.path for segment in self.segments]
        return [
            *self.router_files(),
            *texts,
            *(part.entry.file.path for part in self.slices(shard)),
        ]

    @property
    def files(self) -> list[FileEntry]:
        return [file for segment in self.segments for file in segment.files]

    @property
    def records(self) -> int:
        return sum(segment.records - segment.deleted_records for segment in self.segments)

    @property
    def symbols(self) -> int:
        return sum(segment.symbols - segment.deleted_symbols for segment in self.segments)

    def _shard_info(self, shard: int) -> ShardInfo:
        suffixes = size_bytes = 0
        for tree, start, stop in self.slices(shard):
            suffixes += stop - start
            size_bytes += tree.file.size_bytes * (stop - start) // tree.leaves
        return ShardInfo(*self._bounds(shard), suffixes, size_bytes)

    def info(self) -> IndexInfo:
        shards, directory_bytes = tuple(map(self._shard_info, range(self.shard_count))), 0
        for segment in self.segments:
            # A key for each page; a checksum and a state for each block.
            for tree in segment.trees:
                per_page = leaves_per_page(segment.page_size, segment.leaf_size)
                directory_bytes += 8 * (-(-tree.leaves // per_page) + 1)
            directory_bytes += sum(5 * (f.size_bytes // segment.page_size) for f in segment.files)
        return IndexInfo(
            index_id=self.index_id,
            generation=self.generation,
            format_version=FORMAT_VERSION,
            alphabet=self.alphabet.name,
            records=self.records,
            circular_records=sum(
                part.circular_records - part.deleted_circular_records for part in self.segments
            ),
            symbols=self.symbols,
            suffixes=sum(shard.suffixes for shard in shards),
            segments=len(self.segments),
            size_bytes=sum(file.size_bytes for file in self.files),
            directory_bytes=directory_bytes,
            shards=shards,
            deleted_records=sum(segment.deleted_records for segment in self.segments),
            deleted_symbols=sum(segment.deleted_symbols for segment in self.segments),
            structure=self.structure,
        )

    def _segment_fields(self, segment: SegmentEntry) -> dict[str, Any]:
        return vars(segment)

    def encode(self) -> bytes:
        fields = {
            "format_version": FORMAT_VERSION,
            "structure": self.structure,
            "index_id": self.index_id,
            "generation": self.generation,
            "change": self.change,
            "published_seconds": self.published_seconds,
            "oldest_kept": self.oldest_kept,
            "alphabet": self.alphabet.name,
            "dividers": [divider.decode("latin-1") for divider in self.dividers],
            "receipts": self.receipts,
        }
        # A line for each field and segment: json's own indenting is slow enough to delay a write.
        lines = [f'"{name}": {json.dumps(value)},' for name, value in fields.items()]
        segments = ",\n".join(
            json.dumps(self._segment_fields(each), default=vars) for each in self.segments
        )
        rest = "\n".join([*lines, '"segments": [', segments, "]}\n"]).encode()
        return _first_line(rest) + b"\n" + rest


def _first_line(rest: bytes) -> bytes:
    return b'{"checksum": "%s",' % xxhash.xxh64_hexdigest(rest).encode()


def _parse(content: bytes) -> Fields:
    try:
        return Fields(json.loads(content.decode()))
    except UnicodeDecodeError as error:
        raise FieldError(f"byte {error.start} is not UTF-8") from None
    except json.JSONDecodeError as error:
        raise FieldError(f"the JSON breaks at line {error.lineno}, column {error.colno}") from None
    except ValueError:
        raise FieldError("a number has thousands of digits") from None
    except RecursionError:
        raise FieldError("its lists or objects are nested too deeply") from None


def _common_fields(fields: Fields) -> dict[str, Any]:
    plain = "index_id", "generation", "change", "published_seconds", "oldest_kept", "structure"
    return {name: fields.get(name) for name in plain} | {
        "alphabet": ALPHABETS[fields.get("alphabet")],
        "dividers": tuple(divider.encode("latin-1") for divider in fields.get("dividers")),
        "receipts": tuple(fields.get("receipts")),
    }


def _forest(fields: Fields) -> Manifest:
    check_fields(fields, check_forest)
    segments = tuple(map(SegmentEntry.from_json, fields.get("segments")))
    return Manifest(**_common_fields(fields), segments=segments)


def _other_structure(fields: Fields) -> Manifest:
    from seqforest.index import structure_manifest

    check_fields(fields, structure_manifest.check_segment)
    if len(fields.get("segments")) != 1:
        raise fields.error("segments", "a list of one")
    return structure_manifest.with_parts(_common_fields(fields), fields.get("segments")[0])


def decode_manifest(content: bytes, place: str) -> Manifest:
    first_line, _, rest = content.partition(b"\n")
    if first_line != _first_line(rest):
        raise DamagedIndexError(f"{place}: the file fails its checksum. {REMEDY}")
    try:
        fields = _parse(content)
        if (version := fields.number("format_version", 1)) > FORMAT_VERSION:
            raise IncompatibleError(
                f"{place}: the index has format {version}, and this seqforest "
                f"reads formats up to {FORMAT_VERSION}. Upgrade seqforest."
            )
        if (structure := fields.get("structure")) not in STRUCTURES:
            raise IncompatibleError(
                f"{place}: the index has a structure that this seqforest does not know. "
                "Upgrade seqforest."
            )
        return (_forest if structure == FOREST else _other_structure)(fields)
    except FieldError as error:
        raise DamagedIndexError(f"{place}: not a valid manifest: {error}. {REMEDY}") from None


def unreadable_manifest(folder: Path, error: OSError) -> SeqforestError:
    path = folder / MANIFEST
    if isinstance(error, NotADirectoryError):
        return NotFoundError(
            f"{folder} is a file, not an index folder. Index it first: "
            f"seqforest build {folder} -o INDEX"
        )
    if not isinstance(error, FileNotFoundError):
        return NotFoundError(f"{path}: cannot be read ({error.strerror}).")
    if (folder / WORK).exists():
        return NotFoundError(
            f"{folder}: the index is incomplete, because its build is still running or was "
            "interrupted. Run the same build command again to finish it."
        )
    if (folder / SEGMENTS).exists():
        return DamagedIndexError(f"{path}: the file is missing. {REMEDY}")
    return NotFoundError(
        f"{folder}: no index is there. Check the path, or make one with seqforest build."
    )


def read_manifest(folder: Path) -> Manifest:
    try:
        return decode_manifest((folder / MANIFEST).read_bytes(), str(folder / MANIFEST))
    except OSError as error:
        raise unreadable_manifest(folder, error) from None
