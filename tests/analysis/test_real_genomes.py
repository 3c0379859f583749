"""Two H. pylori strains beside MUMmer, Vmatch and Jellyfish, and the manual's example on five."""

import gzip
import re
import shlex
from itertools import combinations, groupby
from pathlib import Path

import pytest

import seqforest
from peers import require, require_data, run
from peers import seqforest as command
from seqforest_builder import BuildOptions, build

STRAINS = "ELS37", "G27", "Gambia94_24", "Puno120", "SJM180"
DOCS = Path(__file__).parents[2] / "docs"


def strain(name):
    return require_data("ragout-examples", f"ragout/examples/H.Pylori/references/{name}.fasta.gz")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The first 400 kB of two strains, and indexes of the first."""
    folder = tmp_path_factory.mktemp("pylori")
    for name in ("G27", "SJM180"):
        (folder / name).write_bytes(gzip.decompress(strain(name).read_bytes())[:400_000] + b"\n")
    build([folder / "G27"], folder / "index", BuildOptions(shards=3))
    options = "-dna", "-pl", "-allout", "-indexname", folder / "vmatch"
    run(require("mkvtree"), "-db", folder / "G27", *options)
    return folder


@pytest.fixture(scope="module")
def index(folder):
    with seqforest.open(folder / "index") as index:
        yield index


def vmatch(folder, *options):
    lines = run(require("vmatch"), *options, folder / "vmatch").splitlines()
    rows = (line.split() for line in lines if not line.startswith("#"))
    return sorted((int(row[0]), *sorted([int(row[2]), int(row[6])])) for row in rows)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [([], "-maxmatch"), (["--unique"], "-mum"), (["--unique-in-index"], "-mumreference")],
)
def test_matches_as_mummer_prints_them(folder, ours, theirs):
    def blocks(text):
        parts = (part.splitlines() for part in text.split("> ")[1:])
        return [(head, sorted(map(str.split, lines))) for head, *lines in parts]

    files, options = (folder / "G27", folder / "SJM180"), ("-F", "-n", "-b", "-c", "-l", 16)
    expected = blocks(run(require("mummer"), theirs, *options, *files))
    asked = "-f", files[1], "--min-length", 16, "--format", "mummer", *ours
    assert blocks(command("matches", folder / "index", *asked)) == expected
    assert all(len(rows) > 100 for _, rows in expected)


def test_repeats_as_vmatch_finds_them(folder, index):
    pairs = sorted((row.length, row.start, row.other_start) for row in index.repeats(min_length=18))
    assert pairs == vmatch(folder, "-l", 18)
    for length in (18, 32):
        found = index.repeats(kind="supermaximal", min_length=length)
        pairs = [
            (one.length, one.start, other.start)
            for _, rows in groupby(found, lambda row: row.query)
            for one, other in combinations(rows, 2)
        ]
        assert sorted(pairs) == vmatch(folder, "-supermax", "-l", length) != []


@pytest.mark.parametrize("strand", ["forward", "both"])
def test_spectra_as_jellyfish_counts_them(folder, index, strand):
    jellyfish, counts = require("jellyfish"), folder / f"{strand}.jf"
    options = "-m", 12, "-s", "1M", "-o", counts, *["-C"] * (strand == "both")
    run(jellyfish, "count", *options, folder / "G27")
    expected = [
        tuple(map(int, line.split())) for line in run(jellyfish, "histo", counts).splitlines()
    ]
    assert list(index.spectrum(12, strand=strand)) == expected


def test_the_example_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in STRAINS:
        Path(f"{name}.fasta.gz").symlink_to(strain(name))
    page = (DOCS / "pylori.md").read_text()
    session = "".join(re.findall(r"^```console\n(.*?)^```", page, re.MULTILINE | re.DOTALL))
    steps = re.split(r"^\$ seqforest ", session, flags=re.MULTILINE)[1:]
    assert len(steps) > 5
    for step in steps:
        line, _, shown = step.partition("\n")
        printed = command(*shlex.split(line))
        assert printed.startswith(shown[:-4]) if shown.endswith("...\n") else printed == shown, line
    assert Path("pylori.png").read_bytes().startswith(b"\x89PNG")
