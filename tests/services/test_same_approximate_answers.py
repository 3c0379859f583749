"""Approximate search and PCR give through both clients what they give in process."""

import asyncio

import pytest

from seqforest import InvalidQueryError, Queries
from seqforest.arrays import Strings
from seqforest.async_client import AsyncClient
from seqforest.search.limits import BATCH_QUERIES, MAX_QUERY_SYMBOLS
from seqforest.sequences.queries import PrimerPairs
from services.agreement import agreed, answered, draw, refused, turned

ABSENT = "ACGT" * 9


def every_method(cluster, patterns, **options):
    """Return the number of hits."""
    hits = answered(cluster, "locate", patterns, matched=True, flank=4, **options)
    answered(cluster, "locate", patterns, max_hits=1, cigar="prosite" not in options, **options)
    _, counts = answered(cluster, "count", patterns, **options)
    _, table = answered(cluster, "count_by_distance", patterns, **options)
    assert list(map(sum, table)) == counts
    assert sum(counts) == len(hits["names"])
    return sum(counts)


@pytest.mark.parametrize("options", [{}, {"mismatches": 2}, {"edits": 2}], ids=str)
def test_each_kind_of_error(cluster, options):
    assert every_method(cluster, draw(cluster, 12, 14, 30), **options)


@pytest.mark.parametrize(
    "options",
    [
        {"mismatches": 3, "exact_end": 5},
        {"mismatches": 3, "best": True},
        {"edits": 1, "strand": "reverse"},
        {"mismatches": 3, "pam": "NGG"},
        {"edits": 2, "pam": "TTV", "pam_side": 5},
    ],
    ids=str,
)
def test_the_options_for_dna(dna, options):
    patterns = [*draw(dna, 6, 13, 16), "NNGAYTCNAGTRNNNNNNCAT", "GCATTACGGG"]
    assert every_method(dna, patterns, **options)


@pytest.mark.parametrize(
    ("patterns", "options"),
    [
        (["AXC", "WWXH"], {"x_wildcard": True}),
        (["LI", "ALA"], {"i_equals_l": True}),
        (["AK", "CDR"], {"tryptic": True, "mismatches": 1}),
        (["N-{P}-[ST]-{P}", "C-x(2,4)-C", "<M-K-W"], {"prosite": True}),
    ],
    ids=str,
)
def test_the_options_for_proteins(protein, patterns, options):
    assert every_method(protein, patterns, **options)


@pytest.mark.parametrize("queries", [[], ABSENT], ids=["no query", "no hit"])
def test_an_empty_answer_has_the_columns_asked_for(dna, queries):
    for options, asked in [
        ({"mismatches": 1}, set()),
        ({"edits": 1}, {"cigar"}),
        ({"cigar": True}, {"cigar"}),
        ({"matched": True, "flank": 2}, {"matched", "before", "after"}),
    ]:
        hits = answered(dna, "locate", queries, **options)
        assert {name for name, column in hits.items() if column == []} == asked | {"names"}
    answered(dna, "count_by_distance", queries, edits=2)
    assert dna.client.count_by_distance(queries, edits=2).shape == (len(queries[:1]), 3)
    pairs = [(ABSENT, ABSENT)] if queries else []
    assert answered(dna, "pcr", pairs, sequences=True)["sequences"] == []
    assert answered(dna, "pcr", pairs)["sequences"] is None


def test_details_that_outgrow_a_message(dna):
    hits = answered(dna, "locate", ["GATTACA", "CATTAC"], flank=10_000)
    assert sum(map(len, hits["before"])) > 4 << 20


def test_the_longest_query_with_every_detail(dna):
    query = bytearray(dna.records[b"long"][:MAX_QUERY_SYMBOLS])
    query[77:78] = turned(query[77:78])
    details = {"cigar": True, "matched": True, "flank": 10_000}
    hits = answered(dna, "locate", [bytes(query)] * 2, mismatches=1, **details)
    assert hits["cigar"] == [b"77=1X%d=" % (MAX_QUERY_SYMBOLS - 78)] * 2


def test_a_table_of_more_counts_than_a_reply_holds(protein):
    queries = [protein.records[b"p1"] * 400] * 8
    _, table = answered(protein, "count_by_distance", queries, mismatches=70_000)
    assert list(map(len, table)) == [70_001] * 8


def test_more_queries_than_are_in_flight(dna):
    patterns = draw(dna, 3 * BATCH_QUERIES + 5, 30, 40)
    assert answered(dna, "locate", patterns, mismatches=1, max_hits=1)["truncated"][1]
    answered(dna, "count_by_distance", patterns, mismatches=1)


def primer_pairs(dna, count, length=18):
    """Every other pair gives its product on the reverse strand."""
    text = dna.records[b"long"]
    starts = range(0, 50 * count, 50)
    pairs = [(text[at : at + length], turned(text[at + 90 : at + 90 + length])) for at in starts]
    return [pair[:: -1 if number % 2 else 1] for number, pair in enumerate(pairs)]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"mismatches": 1, "exact_end": 4, "max_length": 200, "sequences": True},
        {"min_length": 100, "max_length": 300},
        {"max_products": 1},
    ],
    ids=str,
)
def test_pcr(dna, options):
    pairs = [*primer_pairs(dna, 6, 10), ("GGCATTACG", "CCCCGTAA"), ("GATTAC", "CATTAG")]
    products = answered(dna, "pcr", pairs, **options)
    assert set(products["reverse"][1]) == {False, True}
    assert bool(products["truncated"][1]) == ("max_products" in options)


def test_products_that_outgrow_a_message(dna):
    pairs = [("TTAGGGTTAGGG", "CCCTAACCCTAA")]
    products = answered(dna, "pcr", pairs, sequences=True, min_length=1900)
    assert sum(map(len, products["sequences"])) > 4 << 20


def test_more_pairs_than_a_batch(dna):
    pairs = primer_pairs(dna, BATCH_QUERIES + 5)
    assert answered(dna, "pcr", pairs)["query"][1][-1] == len(pairs) - 1


def test_refusals(dna, protein):
    named = Queries(Strings.of([ABSENT, "ACG"]), Strings.of(["good", "loose one"]))
    for method in ("count", "count_by_distance", "locate", "iter_locate"):
        assert "loose one" in refused(dna, method, named, mismatches=3)
        refused(dna, method, named, edits=2)
        refused(dna, method, "NNNN", mismatches=1)
        refused(dna, method, ABSENT, mismatches=-1)
        refused(dna, method, ABSENT, mismatches=1, edits=1)
        refused(dna, method, ABSENT, pam="XYZ")
        refused(dna, method, ABSENT, tryptic=True)
        refused(dna, method, "A" * (MAX_QUERY_SYMBOLS + 1), mismatches=1)
        refused(protein, method, "ACDEF", pam="NGG")
        refused(protein, method, "A-[C", prosite=True)
        agreed(dna, method, [], prosite=True)
    refused(dna, "locate", ABSENT, flank=10**9)
    refused(dna, "locate", ABSENT, mismatches=1, max_hits=0)
    refused(protein, "locate", "A-C-D", prosite=True, cigar=True)


def test_refusals_of_pcr(dna, protein):
    good = (ABSENT, ABSENT)
    refused(protein, "pcr", [good])
    refused(dna, "pcr", good)
    refused(dna, "pcr", [good, ("ACGT", "AEGT")])
    refused(dna, "pcr", [good], mismatches=30)
    refused(dna, "pcr", [good], min_length=9, max_length=8)
    refused(dna, "pcr", [good], max_products=0)
    refused(dna, "pcr", [(ABSENT, "A" * 5 * MAX_QUERY_SYMBOLS)])
    forward = Strings.of([ABSENT] * BATCH_QUERIES + [""])
    nameless = PrimerPairs(forward, forward, Strings.of([""] * len(forward)))
    assert f"pair {len(forward)}" in refused(dna, "pcr", nameless)


def test_a_refusal_in_a_later_batch_comes_before_the_first_row(dna):
    patterns = Strings.of([dna.records[b"long"][:30]] * 2 * BATCH_QUERIES + ["AC"])
    queries = Queries(patterns, Strings.of([""] * len(patterns)))

    async def first_part():
        async with AsyncClient(dna.target) as client:
            return await anext(client.iter_locate(queries, mismatches=2))

    for start in (
        lambda: next(dna.local.iter_locate(queries, mismatches=2)),
        lambda: next(dna.client.iter_locate(queries, mismatches=2)),
        lambda: asyncio.run(first_part()),
    ):
        with pytest.raises(InvalidQueryError, match=f"^query number {len(patterns)}: "):
            start()
