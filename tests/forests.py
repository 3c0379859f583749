"""Seeded collections in which ties and extremes are common, and indexes of them with tiny parts."""

import random
from dataclasses import dataclass
from pathlib import Path

from naive import NaiveIndex
from seqforest_builder import BuildOptions
from seqforest_builder.budget import Tuning
from seqforest_builder.pipeline import tuned_build

LETTERS = {
    "dna": [b"ACGT", b"AAAC", b"AT", b"A", b"GTTT"],
    "protein": [b"*ACDEFGHIKLMNPQRSTVWYXZ", b"**A", b"YZ", b"LLLI"],
    "text": [bytes(range(256)), b"\0\0\1", b"ab \n", b"\xff\xfe"],
}
GAPS = {"dna": b"NNRY-", "protein": b"-.", "text": b"\0"}


def random_records(rng, alphabet, size=400):
    records, pool = {}, b""
    for number in range(rng.choice([1, 2, 5, 12])):
        letters, body = rng.choice(LETTERS[alphabet]), b""
        length = rng.choice([0, 1, 2, 7, 40, size, size]) if number else size
        while len(body) < length:
            kind, span = rng.random(), rng.choice([1, 3, 10, 40, size])
            if kind < 0.4 or not pool:
                body += bytes(rng.choices(letters, k=span))
            elif kind < 0.7:
                start = rng.randrange(len(pool))
                body += pool[start : start + 2 * span]
            elif kind < 0.9:
                body += bytes(rng.choices(letters, k=rng.randint(1, 5))) * span
            else:
                body += bytes(rng.choices(GAPS[alphabet], k=min(span, 4)))
            pool += body[-span:]
        copied = rng.choice(list(records.values())) if records and rng.random() < 0.25 else None
        records[f"r{number}"] = copied or body[:length]
    return records


def write_inputs(folder, records, alphabet):
    folder.mkdir(parents=True, exist_ok=True)
    if alphabet == "text":
        for name, letters in records.items():
            (folder / name).write_bytes(letters)
        return [folder / name for name in records]
    fasta = b"".join(b">%s\n%s\n" % (name.encode(), letters) for name, letters in records.items())
    (folder / "input.fa").write_bytes(fasta)
    return [folder / "input.fa"]


def build_records(folder, records, alphabet="dna", tuning=None, observer=None, **options):
    inputs = write_inputs(folder / "inputs", records, alphabet)
    chosen = BuildOptions(**{"alphabet": alphabet, "memory_bytes": 1 << 30, **options})
    tuned_build(inputs, folder / "index", chosen, observer, tuning or Tuning())
    return folder / "index"


@dataclass
class Case:
    rng: random.Random
    index: Path
    naive: NaiveIndex
    records: dict


def random_case(folder, seed, alphabet, shards):
    rng = random.Random(f"{seed} {alphabet} {shards}")
    records, circular = random_records(rng, alphabet), rng.random() < 0.35
    tuning = Tuning(
        page_size=rng.choice([32, 64, 256, 4096]),
        leaf_size=rng.choice([7, 8]),
        period=rng.choice([4, 16, 64, 1024]),
        partition_leaves=rng.choice([150, 10**6]),
        segment_bytes=rng.choice([None, None, 1000]),
    )
    index = build_records(folder, records, alphabet, tuning, shards=shards, circular=circular)
    return Case(rng, index, NaiveIndex(records, alphabet, circular), records)
