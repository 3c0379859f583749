"""build --structure, and the commands that work on its result."""

import pytest

from seqforest.structures.kinds import KINDS

FASTA = ">a\nCCGATTACAGGNNTGTAATCCC\n>b\nGATTACA\n"


@pytest.mark.parametrize("name", KINDS)
def test_the_output_is_the_forests(run, index_of, name):
    ours, forest = index_of(FASTA, "--structure", name), index_of(FASTA)
    for options in ([], ["--count"], ["--format", "bed"], ["--flank", 2, "--max-hits", 2]):
        asked = "GATTACA", "GAYT", *options
        assert run("search", ours, *asked).out == run("search", forest, *asked).out != b""
    assert run("search", ours, "GATTACA", "--format", "sam").out.count(b"\t7M\t") == 3
    assert f"structure   {name}\n" in run("info", ours).out.decode()
    assert b": OK" in run("verify", ours).out
    assert "--structure forest" in run("pcr", ours, "GATTAC", "GATTAC").error
    assert "only a forest can be updated" in run("append", ours, "input.fa").error


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (FASTA, ["spine", "--shards", 2], "one shard"),
        (FASTA, ["sttd64", "--scheduler", "tcp://127.0.0.1:1"], "Leave out --scheduler"),
        (">p\nMKVLEEQPF\n", ["acgt-words"], "holds only dna"),
    ],
)
def test_refused_builds(run, tmp_path, content, options, message):
    (tmp_path / "in.fa").write_text(content)
    assert message in run("build", "in.fa", "-o", "index", "--structure", *options).error
    assert not (tmp_path / "index" / "manifest.json").exists()
