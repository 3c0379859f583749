"""The manifest's reader, and all that trusts it. An input is a manifest less its first line.

It gets a right checksum, as from a faulty writer, and lies beside the files of every fixture.
"""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from random import Random
from typing import Any

import xxhash

import seqforest
from fuzz.texts import outcome
from seqforest.index.manifest import decode_manifest
from seqforest.results import FOREST
from seqforest.structures.opening import verify

TRACED = ("seqforest.index",)
OWN_MUTATIONS_IN_FOUR = 3
_FORMAT_1 = Path(__file__).resolve().parent.parent / "tests/fixtures/format-1"
_FIXTURES = sorted(manifest.parent for manifest in _FORMAT_1.glob("*/manifest.json"))
_INDEX = Path("index")
_VALUES: tuple[object, ...] = (
    *(None, True, 0.5, 1.0, float("nan"), [], [[]], [0], [[0, 1]], {}, -1, 0, 1, 2, 7, 8, 64, 4096),
    *(2**31, 2**32 + 1, 2**40, 2**63 - 1, 2**63, 2**64 - 1, 2**64),
    *("", "A", "CA", "N", "g", "T" * 33, "\0", "\ud800", "..", "dna", "protein", "text"),
)
_PATTERNS = [b"A", b"GT", b"ACG", b"TTTT", b"MK"]


def seeds() -> Iterator[bytes]:
    for fixture in _FIXTURES:
        yield (fixture / "manifest.json").read_bytes().partition(b"\n")[2]


def _places(holder: Any) -> Iterator[tuple[Any, Any]]:
    for key in holder if isinstance(holder, dict) else range(len(holder)):
        yield holder, key
        if isinstance(holder[key], dict | list):
            yield from _places(holder[key])


def mutate(data: bytes, seed: int) -> bytes | None:
    """Change a value, or take one from a seed, so that the input stays JSON."""
    random = Random(seed)
    try:
        fields = json.loads(b"{" + data)
        places = list(_places(fields))
        holder, key = random.choice(places)
    except (ValueError, IndexError, RecursionError):
        return None
    value, way = holder[key], random.randrange(4)
    if way == 0:
        holder[key] = random.choice(_VALUES)
    elif way == 1 and type(value) is int:
        near = random.choice([value - 1, value + 1, value * 2, value // 2, value + 100])
        # Fields that must agree, as symbols and extent do, get further if they change together.
        twins = [name for found, name in places if found is holder and found[name] == value]
        for name in twins if random.randrange(2) else [key]:
            holder[name] = near
    elif way == 1 and isinstance(value, list) and value:
        holder[key] = random.choices(value, k=random.randrange(len(value) + 2))
    else:
        other = json.loads(b"{" + random.choice(list(seeds())))
        alike = [found[name] for found, name in _places(other) if name == key]
        taken = random.choice(alike or _VALUES)
        is_joined = way == 2 and isinstance(value, list) and isinstance(taken, list)
        holder[key] = value + taken if is_joined else taken
    return json.dumps(fields).encode()[1:]


def _search(is_sound: bool) -> None:
    with seqforest.open(_INDEX, threads=1) as index:
        info = index.info()
        patterns = _PATTERNS[:-1] if info.alphabet == "dna" else _PATTERNS
        counts, hits = index.count(patterns, strand="forward"), index.locate(patterns, flank=2)
        if info.structure == FOREST:
            index.locate("ACGTAC", mismatches=1)
            index.range("", "", limit=50)
        records = list(index.iter_records())
        texts = [index.extract(record.name) for record in records]
    if info.alphabet == "dna":
        texts = [text.replace(b"U", b"T") for text in texts]
    if not is_sound:
        return
    assert len({record.name for record in records}) == len(records), "a name is live twice"
    assert len(hits) >= counts.sum()
    assert (info.records, info.symbols) == (len(texts), sum(map(len, texts)))
    assert info.circular_records == sum(record.circular for record in records)
    for pattern, count in zip(patterns, counts, strict=True):
        assert count == sum(
            (text * (1 + record.circular)).startswith(pattern, start)
            for record, text in zip(records, texts, strict=True)
            for start in range(len(text) if len(text) >= len(pattern) else 0)
        ), "verify passed an index that answers wrongly"


def check(data: bytes) -> None:
    content = b'{"checksum": "%s",\n' % xxhash.xxh64_hexdigest(data).encode() + data
    manifest = outcome(lambda: decode_manifest(content, "manifest.json"), "manifest.json")
    if isinstance(manifest, str):
        return
    assert decode_manifest(manifest.encode(), "manifest") == manifest
    if not _INDEX.exists():
        for fixture in _FIXTURES:
            shutil.copytree(fixture / "segments", _INDEX / "segments", dirs_exist_ok=True)
    (_INDEX / "manifest.json").write_bytes(content)
    if isinstance(outcome(lambda: verify(_INDEX, manifest, 1), f"{_INDEX}/"), str):
        outcome(lambda: _search(is_sound=False), f"{_INDEX}/")
    else:
        _search(is_sound=True)
