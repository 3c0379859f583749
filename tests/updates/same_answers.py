"""One comparison of two searchers, over every kind of query.

A new kind joins by adding an entry to KINDS. An entry draws one question, which both must answer
alike, or refuse alike.
"""

import random
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from naive import MATCHABLE, NaiveIndex
from near_queries import random_options, random_query, reverse_complement
from scored_models import RESIDUES, random_profile, random_weights
from seqforest import Findings, Hits, RangePage, SeqforestError
from seqforest.arrays import Strings
from seqforest.questions import REPEAT_KINDS
from seqforest.results import Products, Record

ALL = ("dna", "protein", "text")
_MOST_DRAWS = 5


@dataclass
class Source:
    """What questions are drawn from."""

    rng: random.Random
    alphabet: str
    # Name and letters of every record that the index has held, so that questions hit deleted ones.
    records: list[tuple[str, bytes]]

    def name(self):
        return self.rng.choice(self.records)[0]

    def piece(self, *lengths):
        """Return matchable letters from a record, perhaps across its origin."""
        letters = MATCHABLE[self.alphabet]
        body = bytes(x for x in self.rng.choice(self.records)[1] if x in letters) or letters
        start = self.rng.choice([0, *(self.rng.randrange(len(body)) for _ in range(4))])
        return (body * 3)[start : start + self.rng.choice(lengths)]

    def patterns(self):
        found = [self.piece(1, 2, 3, 5, 8, 13, 20, 33, 70, 260) for _ in range(12)]
        return found + [self.piece(4, 15) + self.piece(1, 9) for _ in range(4)]

    def strand(self):
        strands = ["both", "forward", "reverse"] if self.alphabet == "dna" else ["both"]
        return self.rng.choice(strands)

    def near(self, kind):
        """Return queries and options for a search with errors of that kind."""
        options = random_options(self.rng, self.alphabet, kind)
        options[kind] = min(options[kind], 3)
        naive = NaiveIndex(dict(enumerate(body for _, body in self.records)), self.alphabet)
        return [random_query(self.rng, naive, options) for _ in range(4)], options

    def motif(self):
        elements = [
            self.rng.choice([x] * 5 + ["x", "x(0,2)", f"[{x}KL]", "{P}"])
            for x in self.piece(3, 5, 9).decode()
        ]
        opening, ending = self.rng.choice([("", "")] * 3 + [("<", ""), ("", ">")])
        return opening + "-".join(elements) + ending

    def primers(self):
        product, size = self.piece(12, 40, 150), self.rng.choice([4, 6, 10])
        return product[:size], reverse_complement(product[-size:])

    def cap(self):
        return self.rng.choice([None, None, 1, 3, 40])


class Kind(NamedTuple):
    # The methods of Searcher that the entry stands for.
    methods: tuple[str, ...]
    # Returns a function that puts the question to a searcher.
    draw: Callable[[Source], Callable]
    alphabets: tuple[str, ...] = ALL


def _exact(source):
    patterns, strand, cap = source.patterns(), source.strand(), source.cap()
    return lambda index: (
        index.count(patterns, strand=strand),
        index.locate(patterns, strand=strand, max_hits=cap),
    )


def _searches(source, queries, options):
    details = {"max_hits": source.cap(), "matched": True, "flank": source.rng.choice([0, 5])}
    details["cigar"] = not options.get("prosite")
    return lambda index: (
        index.count_by_distance(queries, **options),
        index.locate(queries, **options, **details),
    )


def _prosite(source):
    options = {name: source.rng.random() < 0.25 for name in ("i_equals_l", "tryptic", "best")}
    options |= {"prosite": True, "mismatches": source.rng.choice([0, 0, 1])}
    return _searches(source, [source.motif(), source.motif()], options)


def _pcr(source):
    pairs = [source.primers() for _ in range(3)]
    options = {"mismatches": source.rng.randrange(2), "max_products": source.cap() or 300}
    return lambda index: index.pcr(pairs, max_length=200, sequences=True, **options)


def _longest_prefix(source):
    patterns, strand = source.patterns(), source.strand()
    return lambda index: index.longest_prefix(patterns, strand=strand)


def _range(source):
    low, high = sorted(source.piece(1, 2, 6, 40) for _ in range(2))
    low, high = source.rng.choice([(low, high), (low, high), (b"", high), (low, b"")])
    limit = source.rng.choice([1, 7, 150])

    def ask(index):
        pages = [index.range(low, high, limit=limit, preview=9)]
        while pages[-1].next_token and len(pages) < 5:
            pages.append(index.range(low, high, limit=limit, preview=9, token=pages[-1].next_token))
        return pages, list(index.iter_range(low, high))

    return ask


def _record(source):
    name = source.name()
    return lambda index: index.record(name)


def _extract(source):
    name, start = source.name(), source.rng.choice([0, 0, 1, 30])
    end = source.rng.choice([None, None, start + 7])
    return lambda index: index.extract(name, start, end)


def _analysis(method, draw):
    def question(source):
        arguments, options = draw(source, source.rng.choice)
        return lambda index: getattr(index, method)(*arguments, **options)

    return Kind((method, f"iter_{method}"), question)


# A compaction and a fresh build name input files differently, so genomes are records here.
_ANALYSES = {
    "matches": lambda source, pick: ([source.patterns()], {"min_length": pick([9, 30])}),
    "matching_statistics": lambda source, _: ([source.patterns()], {}),
    "repeats": lambda _, pick: ([], {"kind": pick(REPEAT_KINDS), "min_length": 32, "max_hits": 99}),
    "common": lambda _, pick: ([], {"by": "record", "min_genomes": 2, "min_length": 20}),
    "markers": lambda source, pick: (
        [source.name()],
        {"by": "record", "min_length": pick([9, 70])},
    ),
    "shortest_unique": lambda source, _: ([source.name()], {"by": "record"}),
    "motifs": lambda _, pick: ([pick([2, 5])], {"min_records": 2}),
    "spectrum": lambda _, pick: ([pick([3, 40])], {}),
    "frequent_words": lambda _, pick: ([pick([3, 40])], {}),
    "tree": lambda source, _: ([source.piece(1, 3)], {"levels": 2}),
}


def _totals(index):
    info = index.info()
    return info.alphabet, info.records, info.circular_records, info.symbols


def _scored(method, make):
    def draw(source):
        alphabet = "dna" if source.alphabet == "dna" else "protein"
        word = "".join(chr(x) for x in source.piece(6, 14) if chr(x) in RESIDUES[alphabet])
        subject = make(source.rng, word or "A", alphabet)
        options = {"pvalue": 0.01} if method == "pwm" else {"closeness": 60}
        return lambda index: [repr(row) for row in getattr(index, method)(subject, **options)]

    return Kind((method, f"iter_{method}"), draw, ("dna", "protein"))


_SEARCHES = ("count_by_distance", "locate", "iter_locate")
KINDS = {
    "exact": Kind(("count", "locate", "iter_locate"), _exact),
    "mismatches": Kind(_SEARCHES, lambda source: _searches(source, *source.near("mismatches"))),
    "edits": Kind(_SEARCHES, lambda source: _searches(source, *source.near("edits"))),
    "prosite": Kind(_SEARCHES, _prosite, ("protein",)),
    "pcr": Kind(("pcr", "iter_pcr"), _pcr, ("dna",)),
    "longest prefix": Kind(("longest_prefix",), _longest_prefix),
    "range": Kind(("range", "iter_range"), _range),
    "record": Kind(("record",), _record),
    "records": Kind(("iter_records",), lambda _: lambda index: list(index.iter_records())),
    "extract": Kind(("extract", "iter_extract"), _extract),
    "align": _scored("align", lambda _, word, __: word),
    "pwm": _scored("pwm", random_weights),
    "hmm": _scored("hmm", random_profile),
    "info": Kind(("info",), lambda _: _totals),
    **{method: _analysis(method, draw) for method, draw in _ANALYSES.items()},
}


def plain(answer):
    """Reduce an answer to lists, leaving out how it was cut up and where its records came from."""
    match answer:
        case np.ndarray():
            return answer.tolist()
        case Strings():
            return list(answer)
        case Hits() | Products() | RangePage():
            names = answer.names.decode()
            columns = {field.name: plain(getattr(answer, field.name)) for field in fields(answer)}
            columns |= {"record": [names[record] for record in answer.record], "names": None}
            return columns | {"next_token": bool(columns.get("next_token"))}
        case Findings():
            return list(map(tuple, answer)), answer.truncated.tolist()
        case Record():
            return replace(answer, source="")
        case list() | tuple():
            return list(map(plain, answer))
    return answer


def outcome(question, searcher):
    try:
        return "answered", plain(question(searcher))
    except SeqforestError as error:
        return type(error), str(error)


def assert_same_answers(ours, theirs, rng, records):
    """records are pairs of name and letters, deleted ones too. Return the kinds that answered."""
    source, answered = Source(rng, theirs.info().alphabet, list(records)), set()
    for name, kind in KINDS.items():
        # A question that both refuse shows little, so another is drawn.
        for _ in range(_MOST_DRAWS * (source.alphabet in kind.alphabets)):
            question = kind.draw(source)
            found, expected = outcome(question, ours), outcome(question, theirs)
            # Kept out of the assertion, whose report of a difference would take minutes.
            same = found == expected
            assert same, f"{name}: {found!s:.1000}\nexpected: {expected!s:.1000}"
            if found[0] == "answered":
                answered.add(name)
                break
    return answered
