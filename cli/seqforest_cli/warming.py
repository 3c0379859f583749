"""warm, which fills the kernel cache by running every kind of command on tiny indexes."""

from __future__ import annotations

import os
import random
import tempfile
from argparse import Namespace
from collections.abc import Mapping
from contextlib import closing, redirect_stderr, redirect_stdout
from pathlib import Path

from seqforest.structures.kinds import KINDS
from seqforest_cli.arguments import Parser
from seqforest_cli.console import counted, say

_LETTERS = {"dna": "ACGT", "protein": "ACDEFGHIKLMNPQRSTVWY", "text": "abcdefgh"}
# Each runs on every alphabet, with the index as its first operand.
_EXACT = """
    search {short} {long} {absent}
    search {short} --count
    search {short} --max-hits 1 --cigar --matched --flank 2
    search {absent} --longest-prefix
    search -f {queries} --format bed
    extract {name}
    info --records
    verify
"""
_ABILITIES = {
    "mismatches": """
        search {long} --mismatches 2 --best --format jsonl
        search {long} --mismatches 2 --count --by-distance
    """,
    "edits": "search {long} --edits 2 --format alignment",
    "matches": "matches {long} {absent} --unique",
    "matching_statistics": "matches {absent} --statistics",
    "tree": "tree {low}",
    "range": "range {low} {high}",
}
_COMMANDS = """
    repeats --kind supermaximal
    repeats --kind supermaximal --min-length 32
    repeats --kind tandem
    repeats --kind palindrome
    markers {name} --by record
    motifs --length 5
    motifs --length 3 --min-records 2
"""
_OWN_COMMANDS = {
    "dna": """
        search {long}N --edits 1 --format sam --unmapped
        search {long}NRY --mismatches 1 --pam NGG --exact-end 2
        pcr {long} {facing} --mismatches 1 --sequences --max-products 1
        align {long} --matched
        pwm {weights}
    """,
    "protein": """
        search {long}X --x-wildcard --i-equals-l --tryptic
        search C-x(2,4)-[DE] A-C-D-E-F --prosite
        align {long} --closeness 40
    """,
    "text": "",
}


def declare_warm(parser: Parser) -> None:
    parser.epilog = "The cache is $SEQFOREST_KERNEL_CACHE, or else ~/.cache/seqforest/kernels."


def run_warm(arguments: Namespace) -> None:
    from seqforest.jit import cache_folder, warm_marker

    if warm_marker(__name__) is None:
        raise OSError(
            f"cannot write to the kernel cache, {cache_folder()}. Set SEQFOREST_KERNEL_CACHE to a "
            "folder that you can write to."
        )
    before = set(cache_folder().glob("*-*"))
    for alphabet in _LETTERS:
        with tempfile.TemporaryDirectory() as folder:
            _exercise(alphabet, Path(folder))
    for structure in KINDS:
        with tempfile.TemporaryDirectory() as folder:
            _exercise_structure(structure, Path(folder))
    added = set(cache_folder().glob("*-*")) - before
    say(f"seqforest: added {counted(len(added), 'kernel')} to {cache_folder()}")


def _forest_commands(alphabet: str) -> str:
    return "\n".join([_EXACT, *_ABILITIES.values(), _COMMANDS, _OWN_COMMANDS[alphabet]])


def _exercise(alphabet: str, folder: Path) -> None:
    from seqforest_builder import BuildOptions, IndexWriter, build

    text = "".join(random.Random(0).choices(_LETTERS[alphabet], k=20_000))
    index, inputs = folder / "index", [folder / name for name in ("first", "second", "third")]
    # The repeat has LCPs too long for a leaf.
    for path, symbols in zip(inputs, (text + text[:2000], text[:500], text[:300]), strict=True):
        path.write_text(symbols if alphabet == "text" else f">{path.name}\n{symbols}\n")
    options = BuildOptions(alphabet=alphabet, shards=2, circular=alphabet == "dna")
    build(inputs[:2], index, options)
    commands = _forest_commands(alphabet)
    _ask(alphabet, index, text, commands)
    with IndexWriter(index, compaction="off") as writer:
        writer.warm()
        writer.append(inputs[2])
        writer.delete("second")
        _ask(alphabet, index, text, commands)
        writer.reshard(3)
        writer.compact()
    _start_like_servers(index)


def _exercise_structure(structure: str, folder: Path) -> None:
    from seqforest_builder import BuildOptions, build

    text = "".join(random.Random(0).choices(_LETTERS["dna"], k=20_000))
    (path := folder / "first").write_text(f">first\n{text}{text[:2000]}\n")
    build([path], folder / "index", BuildOptions(structure=structure))
    own = [_ABILITIES[ability] for ability in KINDS[structure].abilities]
    _ask("dna", folder / "index", text, "\n".join([_EXACT, *own]))
    _start_like_servers(folder / "index")


def _ask(alphabet: str, index: Path, text: str, commands: str) -> None:
    from seqforest_cli.main import run

    queries = index.with_name("queries")
    queries.write_text(f"{text[:20]}\n{text[50:80]}\n" * 5000)
    (weights := index.with_name("weights")).write_text(
        "9 0 0 1 0 0 9\n0 9 1 0 0 0 0\n0 0 9 0 9 0 0\n0 0 0 9 0 9 0"
    )
    words = {
        "short": text[:3],
        "long": text[:24],
        "absent": text[:10] + text[:10],
        "facing": text[100:120].translate(str.maketrans("ACGT", "TGCA"))[::-1],
        "low": _LETTERS[alphabet][0],
        "high": _LETTERS[alphabet][1],
        "name": "first",
        "queries": queries,
        "weights": weights,
    }
    with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere), redirect_stderr(nowhere):
        for line in _command_lines(commands, str(index), words):
            run(line)


def _command_lines(commands: str, index: str, words: Mapping[str, object]) -> list[list[str]]:
    lines = filter(None, map(str.split, commands.splitlines()))
    return [[name, index, *(part.format_map(words) for part in rest)] for name, *rest in lines]


def _start_like_servers(index: Path) -> None:
    from seqforest.index.cache import find_index
    from seqforest.index.opened import OpenFiles
    from seqforest.structures.opening import open_engine, open_shard

    with closing(find_index(index, None, None)) as files:
        folder, manifest, opened = files.folder, files.manifest, OpenFiles()
        shards = [open_shard(folder, manifest, n, opened) for n in range(manifest.shard_count)]
        for shard in shards:
            shard.warm()
        open_engine(folder, manifest, shards, 1, opened).warm()
