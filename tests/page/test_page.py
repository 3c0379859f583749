"""The search page in a real browser."""

import pytest
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select

from certificates import READ_TOKEN, tokens_file
from page.page_sample import DNA, HOSTILE, PROBE, REPEAT, build_index, page_router
from peers import seqforest
from services.service_processes import eventually, serve, shard_server

GAPS = "Mismatches and gaps"


@pytest.fixture(scope="module")
def index(browser, tmp_path_factory):
    return build_index(tmp_path_factory.mktemp("dna"), "dna", shards=2)


@pytest.fixture(scope="module")
def server(index):
    with serve(index, "--page", "--max-errors=3", "--max-hits=600000") as process:
        yield process.ready()


def alignments(page):
    """Return the three lines of each hit, without its flanks."""
    blocks = "[...node.querySelectorAll('.letters > :not(.flank)')]"
    line = f"{blocks}.map(block => block.children[row].textContent).join('')"
    return page.each("#hits li", f"[0, 1, 2].map(row => {line})")


def test_hits_have_their_differences_marked(page, server):
    page.open(server)
    assert page.text("#index") == "DNA · 4 records · 10,830 bases"
    page.check_layouts("empty")
    pasted = f">probe from a paper\n  1 {PROBE[:12].lower()}\n 13 {PROBE[12:].lower()}\n"
    assert page.search(pasted) == "2 hits in 2 records"
    assert page.search(pasted, "Mismatches", 1) == "3 hits in 2 records"
    assert page.search(pasted, GAPS, 2) == "5 hits in 3 records"
    assert page.each("#hits .about .quiet") == [
        "3,000\u20133,024 · forward · exact",
        "8,024\u20138,048 · reverse · 1 difference",
        "100\u2013123 · forward · 1 difference",
        "623\u2013649 · forward · 2 differences",
        "390\u2013414 · forward · exact",
    ]
    times, minus = "\u00d7", "\u2212"
    assert alignments(page)[:4] == [
        [PROBE, "|" * 24, PROBE],
        [PROBE, f"|||||{times}{'|' * 18}", f"{PROBE[:5]}T{PROBE[6:]}"],
        [PROBE, f"{'|' * 9}+{'|' * 14}", f"{PROBE[:9]}-{PROBE[10:]}"],
        [
            f"{PROBE[:12]}--{PROBE[12:]}",
            f"{'|' * 12}{minus * 2}{'|' * 12}",
            f"{PROBE[:12]}AA{PROBE[12:]}",
        ],
    ]
    kinds = ["mismatch", "insertion", "deletion"]
    assert page.each("#hits mark", "node.className") == kinds
    assert page.each("#legend mark", "node.className") == kinds
    page.find("#health").click()
    page.check_layouts("hits")


def test_an_iupac_code_is_no_difference_and_a_strand_can_be_chosen(page, server):
    Select(page.open(server).find("#strand")).select_by_visible_text("Reverse")
    assert page.search(f"{PROBE[:5]}Y{PROBE[6:]}".replace("T", "U")) == "1 hit in 1 record"
    assert alignments(page)[0][1] == f"|||||:{'|' * 18}"


def test_the_map_shows_where_hits_fall_and_leads_to_them(page, server):
    page.open(server).search(PROBE, "Mismatches", 1)
    assert page.each(".map-label button") == ["chr1", "ring"]
    place = "node.offsetLeft / node.parentNode.offsetWidth"
    # The hit across the origin of ring is at both of its ends.
    expected = [3000 / 9000, 8024 / 9000, 390 / 400, 0]
    assert page.each(".tick", place) == pytest.approx(expected, abs=0.003)
    page.find(".tick.reverse").click()
    assert "8,024" in page.text("#hits li:focus")


def test_downloads_equal_the_commands_output(page, server):
    page.open(server).search(PROBE, GAPS, 2)
    # They are those of the search on show, whatever the form has come to hold.
    page.fill("#text", REPEAT)
    for form in ("tsv", "bed"):
        target = f"grpc://{server.address()}"
        printed = seqforest("search", target, PROBE, "--edits=2", f"--format={form}")
        assert page.download(form) == printed.encode()


def test_a_download_that_breaks_off_saves_nothing(page, server):
    page.open(server).expected_errors = ["ERR_INCOMPLETE_CHUNKED_ENCODING"]
    page.fill("#cap", 1)
    page.search("A\n" * 200)
    page.find("#downloads [value=tsv]").click()
    assert page.wait_for("#failure").startswith("The download broke off, so nothing was saved.")
    assert list(page.downloads.iterdir()) == []


def test_many_hits_come_in_pages_and_a_cap_is_told(page, server):
    page.open(server).fill("#cap", 70)
    pasted = f">repeat\n{REPEAT}\n>absent\n{'ACGT' * 6}\n"
    assert page.search(pasted) == "At least 70 hits in 1 record"
    assert "Only the first 70 hits can be listed for repeat" in page.text("#capped")
    assert page.text("#absent") == "No hits for absent."
    page.check_layouts("capped")
    page.find("#next").click()
    assert (page.text("#shown"), len(page.each("#hits li"))) == ("51\u201370 of 70", 20)
    assert page.download("bed").count(b"\n") == 120


def test_a_wrapped_sequence_is_joined_with_a_notice(page, server):
    lines = [DNA["chr1"][start : min(start + 60, 400)] for start in range(0, 400, 60)]
    lines[3] = "N" + lines[3][1:]
    page.open(server).fill("#text", "\n".join(lines))
    page.find("#text").send_keys(Keys.CONTROL, Keys.ENTER)
    assert page.wait_for("#summary") == "1 hit in 1 record"
    assert page.text("#warnings").startswith("The lines are read as one sequence of 400 letters.")
    page.check_layouts("long")


def test_markup_in_names_is_shown_as_text(page, server):
    page.open(server).search(
        f">{HOSTILE}\n{PROBE}\n><script>alert(2)</script>\n{'A' * 30}", GAPS, 1
    )
    assert HOSTILE in page.each(".map-label button")
    assert HOSTILE in page.each("#hits .name")
    assert f"for {HOSTILE}" in page.text("#hits")
    assert f"{HOSTILE} <i>about</i> it" in page.each(".map-label button", "node.title")
    assert page.each("main", "node.querySelectorAll('img, script, i').length") == [0]


def test_an_error_takes_the_place_of_earlier_hits(page, server):
    page.open(server).expected_errors = ["status of 400"]
    page.search(PROBE)
    assert page.search(">x\nACGT\nAC<T").startswith("Line 3: query 'x' has '<' at position 7")
    assert page.each("#results") == []
    page.check_layouts("error")
    assert "the limit is 3 (--max-errors)" in page.search(PROBE, "Mismatches", 4)
    assert page.search("ACGT" * 6) == "No hits"
    assert page.each("#failure, #downloads, #found") == []


def test_a_token_is_asked_for_and_kept_nowhere(page, server, index, tmp_path):
    shards = [server.address(f"shard {number}") for number in (0, 1)]
    with page_router(index, shards, f"--tokens={tokens_file(tmp_path)}") as router:
        page.open(router, ready="#token-note").expected_errors = ["status of 401"]
        page.check_layouts("token")
        page.find("#token").send_keys("not-the-token", Keys.ENTER)
        page.wait_for("#token-note", "does not know this token")
        assert page.each("#shards, #health") == []
        page.find("#token").send_keys(READ_TOKEN, Keys.ENTER)
        page.wait_for("#index")
        assert page.search(PROBE) == "2 hits in 2 records"
        assert page.download("tsv").count(b"\n") == 3
        stored = "[localStorage.length, sessionStorage.length, document.cookie, location.href]"
        assert page.each("html", stored) == [[0, 0, "", f"{page.url}/"]]
        page.open(router, ready="#token-note")


def test_a_lost_shard_shows_in_the_state_and_is_never_no_hits(page, server, index):
    first = server.address("shard 0")
    with shard_server(index, 1) as last, page_router(index, [first, last.address()]) as router:
        page.open(router).expected_errors = ["status of 503"]
        assert page.text("#health") == "healthy"
        page.find("#health").click()
        assert page.each("#ranges .server") == [f"up {first}", f"up {last.address()}"]
        last.popen.kill()
        Select(page.find("#strand")).select_by_visible_text("Forward")
        assert "hard 1" in page.search(REPEAT)
        assert page.each("#results") == []
        page.wait_for("#health", "incomplete")
        eventually(lambda: page.each("#ranges .badge") == ["up", "not served", "down"])
        assert page.text("#shards-summary") == "1 of 2 ranges served · 1 of 2 servers up"
        page.find("#partial").click()
        assert page.search(REPEAT) == "No hits in the shards that answered"
        assert "no answer came from shard 1" in page.text("#missing")
        page.check_layouts("lost")
        page.leave()


def test_text_is_compared_byte_by_byte(page, tmp_path):
    with serve(build_index(tmp_path, "text"), "--page") as process:
        page.open(process)
        assert page.each("#strand") == []
        assert page.search("cabbage\n<b>café", "Mismatches", 1) == "3 hits in 2 records"
        records = [record for _, _, record in alignments(page)]
        assert records == ["cabbage", r"cab\xffage", r"<b>caf\xc3\xa9"]
        page.check_layouts("text")
        page.leave()
