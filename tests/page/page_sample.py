"""Small indexes with hits in known places, and servers that offer the page for them."""

import os
import random

from seqforest_builder import build
from seqforest_builder.options import BuildOptions
from services.service_processes import ANY_PORT, Process

PROBE = "GATTACAGGCTTCAGTCCATGGAC"
HOSTILE = "<img/src=x/onerror=alert(1)>&amp;"
# It occurs 120 times, which is more than a page of hits.
REPEAT = "TTAGGGTTAGGG"


def letters(seed, length, alphabet="ACGT"):
    return "".join(random.Random(seed).choices(alphabet, k=length))


def reverse_complement(bases):
    return bases[::-1].translate(str.maketrans("ACGT", "TGCA"))


# PROBE is in chr1 as it is, and reversed with a mismatch; in HOSTILE with a base less, and with two
# more; and across the origin of ring.
DNA = {
    "chr1": letters(1, 3000)
    + PROBE
    + letters(2, 5000)
    + reverse_complement(PROBE[:5] + "T" + PROBE[6:])
    + letters(3, 952),
    HOSTILE: letters(4, 100)
    + (PROBE[:9] + PROBE[10:])
    + letters(5, 500)
    + (PROBE[:12] + "AA" + PROBE[12:])
    + letters(6, 51),
    "ring": PROBE[10:] + letters(7, 376) + PROBE[:10],
    "télomère": "CC" + "TTAGGG" * 121 + "CC",
}
PROTEIN = {
    "p1": letters(8, 100, "ACDEFGHIKLMNPQRSTVWY") + "MKTAYIAKQR*",
    "p2": "MKTAWIAKQR" + letters(9, 100, "ACDEFGHIKLMNPQRSTVWY"),
}
TEXT = {b"words.txt": "a <b>café</b> cabbage\n".encode(), "café".encode(): b"one cab\xffage"}


def build_index(work, alphabet, shards=1):
    if alphabet == "text":
        files = {work / os.fsdecode(name): content for name, content in TEXT.items()}
    else:
        records = DNA if alphabet == "dna" else PROTEIN
        entries = (f">{name} <i>about</i> it\n{symbols}\n" for name, symbols in records.items())
        files = {work / "input.fa": "".join(entries).encode()}
    for path, content in files.items():
        path.write_bytes(content)
    options = BuildOptions(alphabet=alphabet, shards=shards, circular=alphabet == "dna")
    build(list(files), work / "index", options)
    return work / "index"


def page_router(index, shards, *options):
    """Unlike serve, a router leaves a shard server lost."""
    ports = ("--listen", ANY_PORT, "--metrics", ANY_PORT)
    return Process("router", index, *ports, "--page", *options, "--shard", *shards)


def page_url(process):
    process.ready()
    return process.log.partition(" metrics ")[2].partition("/metrics")[0]
