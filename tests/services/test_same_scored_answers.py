"""Scored searches give through both clients what they give in process."""

import random
import re

import grpc
import pytest
from pyhmmer import easel, plan7

from scored_models import random_profile, random_weights
from seqforest import DeadlineError, SubstitutionMatrix
from seqforest.client import Client
from seqforest.v1 import analysis_pb2 as pb
from seqforest.v1.analysis_pb2_grpc import AnalysisServiceStub
from services.agreement import answered, draw, refused


@pytest.fixture(params=["dna", "protein"])
def scored(request):
    return request.getfixturevalue(request.param), request.param


def test_alignments(scored):
    cluster, alphabet = scored
    queries = draw(cluster, 8, 16, 90)
    assert answered(cluster, "align", queries, closeness=60, matched=True)["cigar"]
    options = {
        "overlaps": True,
        "best": 4,
        "max_hits": 2,
        "gap_open": 4,
        "match": 3,
        "mismatch": -4,
    }
    assert answered(cluster, "iter_align", queries, **options)["truncated"]
    own = SubstitutionMatrix("ACGT", [[5, -4, -4, -1]] * 2 + [[-4, -4, 5, 5]] * 2)
    matrix = own if alphabet == "dna" else "BLOSUM62"
    assert answered(cluster, "align", queries, matrix=matrix, closeness=95)["query"]
    assert answered(cluster, "align", [])["query"] == []


def test_models(scored):
    (cluster, alphabet), rng = scored, random.Random(0)
    words = re.findall("[^*X]{12}", next(iter(cluster.records.values())).decode())[:6]
    matrices = [random_weights(rng, word, alphabet) for word in words]
    assert answered(cluster, "pwm", matrices, pvalue=1e-6, matched=True)["pvalue"]
    profiles = [random_profile(rng, word, alphabet) for word in words]
    assert answered(cluster, "iter_hmm", profiles, closeness=70, best=20)["score"]


def test_the_pipeline(protein):
    amino = easel.Alphabet.amino()
    sequence = easel.TextSequence(
        name="p3", sequence=protein.records[b"p3"].decode().replace("*", "")
    )
    hmm, _, _ = plan7.Builder(amino).build(sequence.digitize(amino), plan7.Background(amino))
    assert set(answered(protein, "hmm", hmm, evalue=1e-9)["sequence"]) == {"p3"}


def test_refusals(dna, text):
    assert "nearly everywhere" in refused(dna, "align", "NNNNNN")
    assert "'J' at position 2" in refused(dna, "align", ["ACGT", "AJ"])
    assert "needs DNA or protein" in refused(text, "align", "bag")


def test_the_plain_form_and_malformed_requests(dna):
    stub, piece = AnalysisServiceStub(dna.channel), dna.records[b"long"][70:110].decode()
    request = pb.ScoreRequest(align={"queries": {"patterns": [piece]}}, plain=True)
    (block,) = (reply.block for reply in stub.Score(request) if reply.block.rows)
    cells = [cell for each in block.columns for cell in (*each.values, *each.texts, *each.reals)]
    assert cells == [0, "long", 70, 110, "+", 80, 100.0, 0, 0, 0, "40="]
    for asked in [
        {},
        {"align": {"matrix_name": str(dna.folder / "manifest.json")}},
        {"align": {"matrix": {"letters": "ACGT", "scores": [1]}}},
        {"align": {"strand": 9}},
        {"align": {"best": 0}},
        {"pwm": {"matrices": [{"counts": [1, 2, 3]}]}},
        {"pwm": {"matrices": [{"counts": [1, 2, 3, float("nan")]}]}},
        {"hmm": {"hmm_file": b"HMMER3/f\nNAME x\n"}},
    ]:
        with pytest.raises(grpc.RpcError) as caught:
            list(stub.Score(pb.ScoreRequest(**asked)))
        assert caught.value.code() is grpc.StatusCode.INVALID_ARGUMENT, asked


def test_the_shards_stop_when_the_caller_gives_up(dna):
    with Client(dna.target, timeout_seconds=0.5) as hasty, pytest.raises(DeadlineError):
        hasty.align([dna.records[b"long"][:10_000]] * 20, closeness=10)
    dna.process.settle()
