"""Any series of writes leaves an index that agrees with a dictionary and the naive twins."""

import random
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

import naive_prosite
import seqforest
from naive import NaiveIndex
from naive_approximate import NaiveSearch
from naive_pcr import naive_products
from seqforest import InvalidQueryError, NotFoundError
from seqforest.index.verify import verify_index
from updates.histories import NAMES, History, vary_limits
from updates.same_answers import Source

rngs = st.integers(0, 2**32).map(random.Random)


def twins(kind, live, alphabet):
    """A twin has only linear records or only circular ones, so each record gets its own."""
    return [kind({name: x.letters}, alphabet, x.circular) for name, x in live.items()]


def check_records(index, live):
    listed = [(record.name, record.length, record.circular) for record in index.iter_records()]
    assert listed == [(name, len(x.letters), x.circular) for name, x in live.items()]
    for name in NAMES:
        if name in live:
            assert index.extract(name) == live[name].letters
        else:
            with pytest.raises(NotFoundError):
                index.record(name)


def check_exact(index, live, source):
    patterns, strand, cap = source.patterns(), source.strand(), source.cap()
    parts = twins(NaiveIndex, live, source.alphabet)
    expected = [[hit for part in parts for hit in part.locate(x, strand)] for x in patterns]
    assert index.count(patterns, strand=strand).tolist() == list(map(len, expected))
    hits = index.locate(patterns, strand=strand, max_hits=cap)
    assert [hit[:5] for hit in hits] == [
        (n, *hit) for n, found in enumerate(expected) for hit in found[:cap]
    ]
    assert hits.truncated.tolist() == [
        n for n, found in enumerate(expected) if found[:cap] != found
    ]


def check_longest_prefix(index, live, source):
    pattern = source.piece(3, 12) + source.piece(5)
    found = [part.longest_prefix(pattern) for part in twins(NaiveIndex, live, source.alphabet)]
    longest_first = sorted(filter(None, found), key=lambda hit: hit[1] - hit[2])
    assert [hit[1:5] for hit in index.longest_prefix(pattern)] == longest_first[:1]


def check_range(index, live, source):
    low, found, token = source.piece(0, 1, 4), [], b""
    suffixes = [x for part in twins(NaiveIndex, live, source.alphabet) for x in part.suffixes()]
    while True:
        page = index.range(low, b"", limit=source.rng.choice([1, 60, 700]), preview=9, token=token)
        found += zip(page.previews, page.names.take(page.record).decode(), page.start, strict=True)
        if not (token := page.next_token):
            break
    suffixes.sort(key=lambda suffix: suffix[0])
    assert found == [(text[:9], name, start) for text, name, start in suffixes if text >= low]


def check_near(index, live, source):
    queries, options = source.near(source.rng.choice(["mismatches", "edits"]))
    query, strand, best = queries[0][:40], options.pop("strand", "both"), options.pop("best", False)
    if NaiveSearch({}, source.alphabet).too_loose(query, **options):
        return
    parts = twins(NaiveSearch, live, source.alphabet)
    rows = [row for part in parts for row in part.locate(query, strand, **options)]
    least = min((row.distance for row in rows), default=0)
    hits = index.locate(query, strand=strand, best=best, **options)
    assert [hit[1:] for hit in hits] == [row for row in rows if not best or row.distance == least]


def check_prosite(index, live, source):
    pattern, tryptic = source.motif(), source.rng.random() < 0.3
    try:
        hits = index.locate(pattern, prosite=True, tryptic=tryptic)
    except InvalidQueryError as error:
        if "everywhere" in str(error) or "of all positions" in str(error):
            return
        raise
    assert [(hit.sequence, hit.start, hit.end, hit.distance) for hit in hits] == [
        hit
        for name, x in live.items()
        for hit in naive_prosite.locate({name: x.letters}, x.circular, pattern, tryptic=tryptic)
    ]


def check_pcr(index, live, source):
    pair = source.primers()
    assert [product[1:] for product in index.pcr([pair], max_length=60)] == [
        row[:-1]
        for name, x in live.items()
        for row in naive_products({name: x.letters}, x.circular, *pair, max_length=60)
    ]


CHECKS = [check_exact, check_longest_prefix, check_range, check_near]
FURTHER_CHECKS = {"dna": [check_pcr], "protein": [check_prosite], "text": []}


class Updates(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder, self.patch = Path(tempfile.mkdtemp()), pytest.MonkeyPatch()
        self.history = self.reader = None

    @initialize(
        rng=rngs,
        alphabet=st.sampled_from(list(FURTHER_CHECKS)),
        circular=st.booleans(),
        compaction=st.sampled_from(["off", "inline"]),
    )
    def build(self, rng, alphabet, circular, compaction):
        self.history = History(self.folder, rng, alphabet, circular, compaction)
        self.reopen()

    @rule(rng=rngs, circular=st.booleans())
    def append(self, rng, circular):
        self.history.append(rng, circular, replace=False)

    @rule(rng=rngs, circular=st.booleans())
    def replace(self, rng, circular):
        self.history.append(rng, circular, replace=True)

    @rule(rng=rngs, share=st.sampled_from([0.3, 0.6, 1]))
    def delete(self, rng, share):
        self.history.delete(rng, share)

    @rule()
    def compact(self):
        self.history.compact()

    @rule(shards=st.none() | st.integers(1, 9))
    def reshard(self, shards):
        self.history.reshard(shards)

    @rule(rng=rngs)
    def rollback(self, rng):
        self.history.rollback(rng)

    @rule()
    def reopen(self):
        if self.reader is not None:
            self.reader.close()
        self.reader = seqforest.open(self.history.index)

    @rule(rng=rngs)
    def search(self, rng):
        """The reader keeps the generation that it opened, whatever has been written since."""
        self._check(self.reader, self.history.past[self.reader.info().generation], rng, 5)

    @invariant()
    def the_latest_generation_agrees(self):
        with seqforest.open(self.history.index) as index:
            check_records(index, self.history.live)
            rng = random.Random(repr((index.info().generation, self.history.ever)))
            self._check(index, self.history.live, rng, 2)

    def _check(self, index, live, rng, most_checks):
        source = Source(rng, self.history.alphabet, self.history.ever)
        checks = CHECKS + FURTHER_CHECKS[source.alphabet]
        vary_limits(rng, self.patch)
        for check in rng.sample(checks, len(checks))[:most_checks]:
            check(index, live, source)

    def teardown(self):
        self.patch.undo()
        try:
            if self.reader is not None:
                self.reader.close()
                self.history.writer.close()
                assert verify_index(self.history.index).records == len(self.history.live)
        finally:
            shutil.rmtree(self.folder)


TestUpdates = Updates.TestCase
TestUpdates.settings = settings(
    max_examples=10,
    stateful_step_count=12,
    derandomize=True,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
