"""The JSON endpoint of the search page, on real servers."""

import base64
import contextlib
import http.client
import json
import logging
import subprocess
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

import seqforest
from certificates import READ_TOKEN, WRITE_TOKEN, Authority, tokens_file
from page.page_sample import DNA, PROBE, REPEAT, build_index, letters, page_router, page_url
from peers import require, run
from seqforest.rpc.exchange import MAX_BODY_BYTES
from seqforest.sequences.alphabet import ALPHABETS
from seqforest_router.web.pasting import read_pasted
from services.service_processes import COMMAND, eventually, serve, shard_server


class Site:
    def __init__(self, process, index, tls=None, **headers):
        self.process, self.index, self.tls, self.headers = process, index, tls, headers

    def send(self, path, body=None, method=None, **headers):
        address = urlsplit(page_url(self.process)).netloc
        link = http.client.HTTPConnection(address, timeout=60)
        if self.tls:
            link = http.client.HTTPSConnection(address, timeout=60, context=self.tls)
        headers = {"Content_Type": "application/json", **self.headers, **headers}
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        with contextlib.closing(link):
            link.request(method or ("GET" if body is None else "POST"), path, body, headers)
            reply = link.getresponse()
            return SimpleNamespace(status=reply.status, headers=reply.headers, body=reply.read())

    def post(self, **question):
        return self.send("/api/search", json.dumps(question))

    def search(self, **question):
        reply = self.post(**question)
        assert reply.status == 200, reply.body
        return json.loads(reply.body)

    def refusal(self, **question):
        reply = self.post(**question)
        fields = json.loads(reply.body)
        assert set(fields) == {"error", "message", "request_id"}
        return reply.status, fields["message"]


@pytest.fixture(scope="module")
def dna_site(tmp_path_factory):
    index = build_index(tmp_path_factory.mktemp("dna"), "dna", shards=2)
    with serve(index, "--page", "--max-hits=600000") as process:
        yield Site(process.ready(), index)


@pytest.fixture(scope="module")
def guarded(dna_site, tmp_path_factory):
    """A second router for the same shard servers, with every access rule and low limits."""
    folder = tmp_path_factory.mktemp("access")
    authority = Authority(folder)
    options = [
        *(f"--tls-cert={authority.cert}", f"--tls-key={authority.key}"),
        *(f"--tls-client-ca={authority.ca}", f"--tokens={tokens_file(folder)}"),
        *("--max-errors=1", "--max-hits=50", "--max-queries=2", "--max-query-length=30"),
        "--log-requests=all",
    ]
    tls = authority.https_context()
    tls.load_cert_chain(authority.cert, authority.key)
    shards = [dna_site.process.address(f"shard {number}") for number in (0, 1)]
    with page_router(dna_site.index, shards, *options) as process:
        site = Site(process, dna_site.index, tls, Authorization=f"Bearer {READ_TOKEN}")
        site.authority = authority
        yield site


def as_bytes(fields, name):
    packed = fields.get(f"{name}_bytes")
    return base64.b64decode(packed) if packed else fields[name].encode()


def check_against_library(site, patterns, **options):
    answer = site.search(patterns=patterns, flank=3, **options)
    with seqforest.open(site.index) as local:
        hits = local.locate(patterns, cigar=True, matched=True, flank=3, **options)
    names = list(hits.names)
    expected = zip(
        *(hits.query, hits.start, hits.end, hits.distance),
        ["-" if reverse else "+" for reverse in hits.reverse],
        [names[record] for record in hits.record],
        *(hits.cigar, hits.matched, hits.before, hits.after),
        strict=True,
    )
    found = [
        (
            *(hit[name] for name in ("query", "start", "end", "distance", "strand")),
            *(as_bytes(hit, name) for name in ("sequence", "cigar", "matched", "before", "after")),
        )
        for hit in answer["hits"]
    ]
    assert found == list(expected) != []
    truncated = [place for place, query in enumerate(answer["queries"]) if query["truncated"]]
    assert truncated == hits.truncated.tolist()
    assert (answer["missing"], answer["warnings"]) == ([], [])


def check_against_command(site, form, patterns, **options):
    flags = [f"--{name}={value}" for name, value in options.items()]
    command = [*COMMAND, "search", f"grpc://{site.process.address()}", f"--format={form}"]
    printed = subprocess.run([*command, *flags, *patterns], capture_output=True, check=True).stdout
    reply = site.post(patterns=patterns, format=form, **options)
    assert (reply.status, reply.body) == (200, printed)
    assert reply.headers.get_filename() == f"hits.{form}"
    return printed


@pytest.mark.parametrize(
    "options", [{}, {"mismatches": 1}, {"edits": 2}, {"strand": "reverse"}, {"max_hits": 2}]
)
def test_dna_answers_equal_the_librarys(dna_site, options):
    check_against_library(
        dna_site, [PROBE, "ACGTACGTACGTACGTAC", "CCCTAACCYTAA", REPEAT], **options
    )


def test_protein_answers_equal_the_librarys(tmp_path):
    index = build_index(tmp_path, "protein")
    with serve(index, "--page") as process:
        site = Site(process, index)
        check_against_library(site, ["MKTAYIAKQR", "kqr*"])
        check_against_library(site, ["MKTAYIAKQR"], mismatches=1)
        assert len(site.search(text=">x\nmktay\niakqr*\n")["hits"]) == 1


def test_text_answers_keep_bytes_that_are_not_utf8(tmp_path):
    index = build_index(tmp_path, "text")
    with serve(index, "--page") as process:
        site = Site(process, index)
        check_against_library(site, ["café", "<b>", " cab"])
        check_against_library(site, ["cabbage"], mismatches=1)
        assert "café".encode() in check_against_command(site, "tsv", ["cab"])
        answer = site.search(text=">a\r\n cab\n", records=True)
        assert [query["pattern"] for query in answer["queries"]] == [">a", " cab"]
        names = {record["name"] for record in answer["records"]}
        assert names == {"words.txt", "café"}


def test_the_page_is_off_unless_asked_for(text):
    site = Site(text.process, text.folder)
    paths = ("/", "/page.js", "/api/info", "/api/status", "/metrics")
    assert [site.send(path).status for path in paths] == [404, 404, 404, 404, 200]
    assert site.post(patterns=["cab"]).status == 404


def test_downloads_equal_the_commands_output(dna_site):
    assert b"\t9=1I14=\n" in check_against_command(dna_site, "tsv", [PROBE, REPEAT], edits=2)
    # A hit across the origin is two lines.
    assert check_against_command(dna_site, "bed", [PROBE], mismatches=1).count(b"ring\t") == 2


def test_a_download_has_no_cap_and_may_be_empty(dna_site):
    assert len(dna_site.search(patterns=["A"])["hits"]) == 1000
    count = sum(bases.count("A") + bases.count("T") for bases in DNA.values())
    assert dna_site.post(patterns=["A"], format="bed").body.count(b"\n") == count
    empty = dna_site.post(patterns=["ACGT" * 6], format="bed")
    assert (empty.status, empty.body) == (200, b"")


def test_a_download_that_fails_midway_does_not_look_complete(dna_site):
    with pytest.raises(http.client.IncompleteRead) as raised:
        dna_site.post(patterns=["A"] * 200, format="tsv")
    assert raised.value.partial.startswith(b"query\t")
    dna_site.process.wait_for("method=BulkSearch status=RESOURCE_EXHAUSTED")


def test_a_download_ends_when_its_caller_leaves(dna_site):
    link = http.client.HTTPConnection(urlsplit(page_url(dna_site.process)).netloc, timeout=60)
    with contextlib.closing(link):
        # Under names so long that no socket has room for the rows.
        question = json.dumps({"text": f">{'n' * 100}\nA\n" * 100, "format": "tsv"})
        link.request("POST", "/api/search", question, {"Content-Type": "application/json"})
        assert link.getresponse().read(6) == b"query\t"
    dna_site.process.wait_for("method=BulkSearch status=CANCELLED")


def test_curl(dna_site):
    url = f"{page_url(dna_site.process)}/api/search"
    question = json.dumps({"patterns": [PROBE], "records": True})
    options = ("--silent", "--fail", "--noproxy", "*", "-H", "Content-Type: application/json")
    answer = json.loads(run(require("curl"), *options, "--data", question, url))
    places = [(hit["sequence"], hit["start"], hit["end"]) for hit in answer["hits"]]
    assert places == [("chr1", 3000, 3024), ("ring", 390, 414)]
    ring = {"name": "ring", "description": "<i>about</i> it", "length": 400, "circular": True}
    assert answer["records"][1] == ring


def test_info_and_status(dna_site):
    info, status = (json.loads(dna_site.send(f"/api/{p}").body) for p in ("info", "status"))
    assert (info["alphabet"], info["symbols"]) == ("dna", sum(map(len, DNA.values())))
    assert status["health"] == "healthy"
    assert [each["low"] for each in status["ranges"]] == [each["low"] for each in info["shards"]]


LONG = DNA["chr1"][100:230]
LINES = [LONG[start : start + 60] for start in (0, 60, 120)]
TENS = [" ".join(line[n : n + 10] for n in range(0, len(line), 10)).lower() for line in LINES]
GENBANK = "".join(f"{1 + 60 * n:9} {line}\n" for n, line in enumerate(TENS))
PASTED = {
    "bare": (f"  {LONG.lower()}\n\n", 0),
    "fasta": (">x from a paper\r\n" + "\r\n".join(LINES), 0),
    "fasta with numbers": (f">x\n{GENBANK}", 0),
    "rna with end marks": (f"\ufeff5'-{LONG.replace('T', 'U')}-3'", 0),
    "wrapped": ("\n".join(LINES), 1),
    "in tens": ("\n".join(TENS), 1),
    "genbank": (f"ORIGIN\n{GENBANK}//\n", 1),
    "embl": ("".join(f"  {s:70}{n}\n" for s, n in zip(TENS, (60, 120, 130), strict=True)), 1),
}


@pytest.mark.parametrize(("pasted", "warnings"), PASTED.values(), ids=PASTED)
def test_a_sequence_as_people_paste_it(dna_site, pasted, warnings):
    answer = dna_site.search(text=pasted)
    assert [query["pattern"].replace("U", "T") for query in answer["queries"]] == [LONG]
    assert [(hit["start"], hit["end"]) for hit in answer["hits"]] == [(100, 230)]
    assert len(answer["warnings"]) == warnings


@pytest.mark.parametrize(
    ("pasted", "lengths", "warning"),
    [
        (f"{PROBE}\n{REPEAT}", [24, 12], None),
        (f"1 {PROBE}\n2 {REPEAT}", [24, 12], None),
        (f"{LINES[0]}\n\n{PROBE}", [60, 24], None),
        (f"probe {letters(1, 55)}\nprimer {PROBE}", [55, 24], None),
        (f"{LINES[0]}\n{LINES[1]}", [60, 60], "a query each"),
    ],
)
def test_lists_are_not_joined(pasted, lengths, warning):
    warnings = []
    (block,) = read_pasted(pasted, ALPHABETS["dna"], warnings)
    assert list(map(len, block.patterns)) == lengths
    assert [warning in each for each in warnings] == [True] * bool(warning)


def test_warnings_go_to_the_caller_and_not_to_the_log(dna_site, caplog):
    pasted = f"Secret primers\nname,sequence,note\nfirst,{PROBE},{REPEAT * 2}\n"
    warnings = []
    with caplog.at_level(logging.DEBUG):
        read_pasted(pasted, ALPHABETS["dna"], warnings)
    assert "skipped 'Secret primers'" in " ".join(warnings)
    assert (len(warnings), caplog.text) == (2, "")
    assert dna_site.search(text=pasted)["warnings"] == warnings
    assert json.loads(dna_site.post(text=pasted, format="tsv").headers["X-Warnings"]) == warnings


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"", "not JSON"),
        (b"GATTACA", "not JSON"),
        (b'["GATTACA"]', "must be a JSON object"),
        (b"[" * 100_000, "must be a JSON object"),
        (b'{"text": "\xff"}', "not valid Unicode"),
        (b'{"text": "\\ud800"}', "not valid Unicode"),
        ({}, "give patterns"),
        ({"pattern": PROBE}, "'pattern' is no field"),
        ({"patterns": PROBE}, "a list of strings"),
        ({"patterns": [7]}, "a list of strings"),
        ({"patterns": [PROBE, ""]}, "query 2 is empty"),
        ({"text": " \n"}, "holds no queries"),
        ({"text": ">x\nACGT\nAC!T"}, "text:3: query 'x' has '!' at position 7"),
        ({"text": f"{LINES[0]}\nACET"}, "has 'E' at position 63"),
        ({"text": PROBE, "edits": True}, "edits must be a whole number"),
        ({"text": PROBE, "edits": -1}, "edits must be a whole number from 0"),
        ({"text": PROBE, "flank": 10**30}, "flank must be a whole number from 0"),
        ({"text": PROBE, "edits": 1, "mismatches": 1}, "not both"),
        ({"text": PROBE, "strand": "+"}, "one of both, forward, reverse"),
        ({"text": PROBE, "format": "sam"}, "one of json, tsv, bed"),
        ({"text": PROBE, "max_hits": 0}, "at least 1"),
        ({"text": PROBE, "format": "bed", "partial": True}, "does not go with the format bed"),
        ({"text": "ACGT", "mismatches": 4, "format": "tsv"}, "nearly everywhere"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_questions_are_explained(dna_site, body, words):
    reply = dna_site.send("/api/search", body if isinstance(body, bytes) else json.dumps(body))
    assert reply.status == 400
    assert words in json.loads(reply.body)["message"]


def test_requests_that_are_wrong_as_http(dna_site):
    send, question = dna_site.send, json.dumps({"text": PROBE})
    assert send("/static/../site.py").status == 404
    assert (send("/api/search").status, send("/api/search").headers["Allow"]) == (405, "POST")
    assert send("/api/search", question, Content_Type="text/plain").status == 415
    assert send("/api/search", question.ljust(MAX_BODY_BYTES)).status == 200
    assert send("/api/search", question.ljust(MAX_BODY_BYTES + 1)).status == 413


def test_other_sites_cannot_use_a_visitors_browser(dna_site):
    send = dna_site.send
    assert send("/api/info", Origin=page_url(dna_site.process)).status == 200
    assert send("/api/info", Origin="https://other.example").status == 403
    assert send("/api/info", Sec_Fetch_Site="same-site").status == 403
    assert send("/api/info", Host="localhost:8080").status == 200
    assert send("/api/info", Host="other.example").status == 403
    assert "default-src 'none'" in send("/").headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/api/info", None),
        ("/api/status", None),
        ("/api/search", json.dumps({"text": PROBE})),
        ("/api/search", json.dumps({"text": PROBE, "format": "bed"})),
    ],
)
def test_a_caller_needs_both_certificate_and_token(guarded, path, body):
    def send(tls, **headers):
        return Site(guarded.process, guarded.index, tls, **headers).send(path, body)

    for token in (READ_TOKEN, WRITE_TOKEN):
        assert send(guarded.tls, Authorization=f"Bearer {token}").status == 200
    refusals = {
        b"needs a token": send(guarded.tls),
        b"does not know this token": send(guarded.tls, Authorization=f"Bearer {READ_TOKEN}x"),
        b"needs a client certificate": send(guarded.authority.https_context(), **guarded.headers),
    }
    for words, reply in refusals.items():
        assert (reply.status, reply.headers["WWW-Authenticate"]) == (401, "Bearer")
        assert words in reply.body


def test_tls_turns_away_plain_text_and_a_foreign_certificate(guarded, tmp_path):
    foreign, other = guarded.authority.https_context(), Authority(tmp_path)
    foreign.load_cert_chain(other.cert, other.key)
    for tls in (None, foreign):
        with pytest.raises((OSError, http.client.HTTPException)):
            Site(guarded.process, guarded.index, tls, **guarded.headers).send("/api/info")
    anonymous = Site(guarded.process, guarded.index, guarded.authority.https_context())
    assert [anonymous.send(path).status for path in ("/", "/readyz")] == [200, 200]


@pytest.mark.parametrize(
    ("patterns", "options", "status", "flag"),
    [
        ([PROBE], {"mismatches": 2}, 400, "--max-errors"),
        ([PROBE], {"edits": 2}, 400, "--max-errors"),
        ([PROBE] * 3, {}, 400, "--max-queries"),
        ([PROBE * 2], {}, 400, "--max-query-length"),
        ([REPEAT], {}, 422, "--max-hits"),
    ],
)
def test_limits_are_those_of_grpc(guarded, patterns, options, status, flag):
    target = f"grpcs://{guarded.process.ready().address()}"
    with (
        seqforest.open(target, credentials=guarded.authority.credentials(READ_TOKEN)) as client,
        pytest.raises(seqforest.SeqforestError, match=flag) as raised,
    ):
        client.locate(patterns, **options)
    for form in ("json", "tsv", "bed"):
        refusal = guarded.refusal(patterns=patterns, format=form, **options)
        assert refusal == (status, str(raised.value))


def test_the_log_has_the_request_id_but_no_sequence_or_token(guarded):
    guarded.refusal(text=f"{PROBE}!")
    question = json.dumps({"text": f"Secret primers\n{PROBE}"})
    reply = guarded.send("/api/search", question, X_Request_Id="visit-7")
    assert reply.headers["X-Request-Id"] == json.loads(reply.body)["cost"]["request_id"]
    log = guarded.process.wait_for("request_id=visit-7 method=Search").log
    assert [word for word in (PROBE, "Secret", READ_TOKEN) if word in log] == []


def test_a_lost_shard_is_an_error_and_never_no_hits(dna_site):
    index, first = dna_site.index, dna_site.process.address("shard 0")
    with shard_server(index, 1) as last, page_router(index, [first, last.address()]) as process:
        site, question = Site(process, index), {"patterns": [REPEAT], "strand": "forward"}
        assert len(site.search(**question)["hits"]) == 120
        last.popen.kill()
        eventually(lambda: json.loads(site.send("/api/status").body)["health"] == "incomplete")
        for form in ("json", "tsv", "bed"):
            status, message = site.refusal(**question, format=form)
            assert (status, "shard 1" in message) == (503, True)
        partial = site.search(**question, partial=True)
        assert (partial["hits"], [lost["shard"] for lost in partial["missing"]]) == ([], [1])
        assert site.search(patterns=[PROBE[1:]], strand="forward")["hits"]
