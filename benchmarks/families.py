"""Models from the tutorial of HMMER, and short ones cut from its alignments."""

from __future__ import annotations

import gzip
from pathlib import Path
from random import Random

import numpy as np

from benchmarks.data import BASES, Letters
from benchmarks.debian import program, unpacked
from benchmarks.exhaustive import Numbers
from benchmarks.processes import Command

_GAPS = list(b"-.")


def tutorial(name: str) -> bytes:
    path = unpacked("hmmer-examples") / "usr/share/doc/hmmer/examples/tutorial" / name
    return path.read_bytes() if path.exists() else gzip.decompress(Path(f"{path}.gz").read_bytes())


def _alignment(name: str) -> tuple[Letters, Numbers]:
    """Return the rows, and the columns in which most have a letter."""
    rows: dict[bytes, bytes] = {}
    for line in tutorial(f"{name}.sto").splitlines():
        if len(cells := line.split()) == 2 and not line.startswith(b"#"):
            rows[cells[0]] = rows.get(cells[0], b"") + cells[1].upper()
    table = np.array([list(row) for row in rows.values()], np.uint8)
    return table, np.flatnonzero(np.isin(table, _GAPS).mean(axis=0) < 0.5)


def write_short_models(path: Path, count: int, seed: int) -> Path:
    """Build each from 7 to 12 consecutive columns of the Pkinase or the fn3 family."""
    random, families, text = Random(seed), [_alignment("Pkinase"), _alignment("fn3")], b""
    for number in range(count):
        (table, columns), states = random.choice(families), random.randint(7, 12)
        own = columns[(first := random.randrange(len(columns) - states)) : first + states]
        marks = np.where(np.isin(np.arange(own[0], own[-1] + 1), own), ord("x"), ord(".")).astype(
            np.uint8
        )
        rows = [row for row in table[:, own[0] : own[-1] + 1] if not np.isin(row, _GAPS).all()]
        text += b"# STOCKHOLM 1.0\n#=GF ID q%d\n" % number
        text += b"".join(b"s%d %s\n" % (n, row.tobytes()) for n, row in enumerate(rows))
        text += b"#=GC RF %s\n//\n" % marks.tobytes()
    (source := path.with_suffix(".sto")).write_bytes(text)
    Command([program("hmmbuild", "hmmer"), "--hand", "--amino", path, source]).run()
    return path


def transposon_counts(columns: int) -> Numbers:
    """Count the bases in the first columns of the MADE1 family, which are its terminal repeat."""
    table, own = _alignment("MADE1")
    return np.stack([(table[:, own[:columns]] == base).sum(axis=0) for base in BASES], axis=1)
