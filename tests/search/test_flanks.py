"""Letters fetched from the shards, against plain slicing of the records."""

import random

import numpy as np
import pytest

from forests import build_records, random_case
from seqforest import InvalidQueryError
from seqforest.local import LocalIndex
from seqforest.search import letters, limits
from seqforest.search.call import Call, Task
from seqforest.search.flanks import surroundings
from seqforest.search.sites import Sites

PARTNERS = dict(zip(b"ACGTRYKMBVDHSWNX-.", b"TGCAYRMKVBHDSWNX-.", strict=True))


def catalog_of(folder):
    return LocalIndex(folder)._engine._catalog


def origins_of(records, circular):
    origins, position = {}, 0
    for name, text in records.items():
        origins[name] = position
        position += len(text) + (max(0, len(text) - 1) if circular else 0)
    return origins


def sites_of(rows):
    positions, lengths, reverse = (np.array(values) for values in zip(*rows, strict=True))
    zeros = np.zeros(len(rows), np.int64)
    return Sites(zeros, positions, lengths, reverse, zeros.astype(np.int32), zeros[:0])


def sliced(text, circular, start, length, reverse, flank):
    if circular:
        flank, start, text = min(flank, len(text) - length), start + len(text), text * 4
    end = start + length
    parts = text[start:end], text[max(0, start - flank) : start], text[end : end + flank]
    if not reverse:
        return parts
    matched, after, before = (bytes(PARTNERS[letter] for letter in part[::-1]) for part in parts)
    return matched, before, after


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize(
    ("alphabet", "seed"),
    [*(("dna", seed) for seed in range(6)), ("protein", 0), ("protein", 1), ("text", 0)],
)
def test_surroundings_agree_with_slicing(tmp_path, monkeypatch, alphabet, seed, shards):
    case = random_case(tmp_path, seed, alphabet, shards)
    rng, catalog = case.rng, catalog_of(case.index)
    circular = catalog.manifest.info().circular_records > 0
    origins, names = origins_of(case.records, circular), [n for n, t in case.records.items() if t]
    for flank in (0, 1, 7, 33, 1000):
        monkeypatch.setattr(limits, "EXTRACT_BYTES", rng.choice([50, 700, 1 << 20]))
        rows, expected = [], []
        for name in rng.choices(names, k=60):
            text = case.records[name]
            start = rng.choice([0, len(text) - 1, rng.randrange(len(text))])
            room = len(text) if circular else len(text) - start
            length = rng.choice([1, room, rng.randint(1, room), min(room, 20)])
            reverse = alphabet == "dna" and rng.random() < 0.5
            rows.append((origins[name] + start, length, reverse))
            expected.append(sliced(text, circular, start, length, reverse, flank))
        found = surroundings(catalog, Call(), sites_of(rows), True, flank)
        wanted = [list(strings) for strings in zip(*expected, strict=True)]
        assert [None if strings is None else list(strings) for strings in found] == (
            wanted if flank else [wanted[0], None, None]
        )


def test_only_the_columns_asked_for_are_returned(tmp_path):
    catalog = catalog_of(build_records(tmp_path, {"a": b"GGACGTTT"}))
    sites = sites_of([(2, 3, False)])
    matched, before, after = surroundings(catalog, Call(), sites, False, 2)
    assert (matched, list(before), list(after)) == (None, [b"GG"], [b"TT"])
    assert surroundings(catalog, Call(), sites, False, 0) == (None, None, None)
    assert [len(part) for part in surroundings(catalog, Call(), sites.slice(0, 0), True, 2)] == [
        0
    ] * 3


def test_an_rna_record_reads_with_u_on_both_strands(tmp_path):
    catalog = catalog_of(build_records(tmp_path, {"rna": b"UARAUUGNA", "dna": b"TARATTGNA"}))
    sites = sites_of([(3, 4, False), (3, 4, True), (12, 4, True)])
    assert [list(strings) for strings in surroundings(catalog, Call(), sites, True, 3)] == [
        [b"AUUG", b"CAAU", b"CAAT"],
        [b"UAR", b"UN", b"TN"],
        [b"NA", b"YUA", b"YTA"],
    ]


def test_a_span_in_a_wrap_has_its_gap_letters(tmp_path):
    catalog = catalog_of(build_records(tmp_path, {"a": b"ANRCG"}, circular=True))
    found = letters.fetch_letters(catalog, Call(), np.array([3, 6, 4, 2]), np.array([5, 3, 10, 0]))
    assert list(found) == [b"CGANR", b"NRC", b"GANRCGANRC", b""]


def test_a_large_fetch_is_shared_among_the_shards(tmp_path):
    text = bytes(random.Random(0).choices(b"ACGT", k=3000))
    catalog, call = catalog_of(build_records(tmp_path, {"a": text}, shards=3)), Call()
    found = letters.fetch_letters(catalog, call, np.arange(2000), np.full(2000, 1000))
    assert list(found) == [text[start : start + 1000] for start in range(2000)]
    assert call.shards_asked == {0, 1, 2}


@pytest.mark.parametrize(
    ("positions", "lengths"),
    [([-1], [1]), ([8], [1]), ([3], [2]), ([0], [-1]), ([0], [2**62]), ([0, 1], [1]), ([0.0], [1])],
)
def test_a_shard_refuses_a_malformed_span(tmp_path, positions, lengths):
    catalog = catalog_of(build_records(tmp_path, {"a": b"ACGT", "b": b"TTGA"}))
    task = Task(letters.LETTERS, {"positions": np.array(positions), "lengths": np.array(lengths)})
    with pytest.raises(InvalidQueryError, match="task"):
        list(catalog.ask(Call(), 0, task))
