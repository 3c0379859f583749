"""Choosing each pattern's seeds so that look-ups and candidates together cost least.

The pattern is cut into pieces of equal information, in several ways. Each piece offers its cheapest
window for any number of errors, and the credits go one by one to the piece where they add least.
Prices come from a model of random text, or from real counts once the pieces have been surveyed.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqforest.arrays import I64, U8, Strings
from seqforest.index.manifest import Manifest
from seqforest.intrinsics import count_ones, signed, unsigned
from seqforest.jit import inlined, kernel, routine
from seqforest.matching import Matching
from seqforest.search import limits
from seqforest.search.approximate.patterns import CLASS, Scheme, spell
from seqforest.search.approximate.seeds import LONGEST_SEED, MOST_SEED_ERRORS, Plan
from seqforest.search.call import Call
from seqforest.search.view import lookup_weight

F64 = NDArray[np.float64]

# How often two symbols of real collections are equal.
_CHANCE = {"dna": 0.26, "protein": 0.06, "text": 0.15}
# Credits to a piece. Below 1 there are pieces to spare, which helps only with real counts.
_SHARES = (1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 0.67, 0.5, 0.25, 0.0625)
# Each error that a seed allows multiplies its hits in a repeat by about this.
_REPEAT_GROWTH = 4.0
_MEMO_SIZE = 1 << 10
# The kernel hands back control after the pattern that brings it to this many planned symbols.
_SLICE_SYMBOLS = 1 << 13
_NEVER = 1e30
_NO_COUNTS = np.empty(0, np.int64)


class Model(NamedTuple):
    """Prices are in nanoseconds."""

    suffixes: float
    lookup: float
    candidate: float
    scan: float  # for each suffix
    chance: float
    letters: int
    errors: int
    indels: bool


class Planned(NamedTuple):
    plan: Plan
    # For each pattern planned: the price of its look-ups, and that with its candidates.
    lookups: F64
    prices: F64


class _Pattern(NamedTuple):
    entries: I64
    head: int
    tail: int


class _Window(NamedTuple):
    start: int
    length: int
    lookups: float
    candidates: float


class _Space(NamedTuple):
    entries: I64
    cuts: I64
    credits: I64
    # For each piece: its price with the credits it has, and with one more.
    prices: F64
    # By the number of errors: a window's variants, and their share of all suffixes.
    terms: F64
    memo: I64
    # The patterns planned so far, their seeds, and the counts that they used.
    progress: I64


def model_of(manifest: Manifest, matching: Matching) -> Model:
    alphabet, errors, indels = manifest.alphabet, int(matching.errors), matching.edits > 0
    suffixes = sum(tree.leaves for segment in manifest.segments for tree in segment.trees)
    lookup = limits.LOOKUP_NANOSECONDS * lookup_weight(manifest)
    candidate, scan = 5 + min(errors, 25), 5 + errors * alphabet.bits / 8
    if indels:
        candidate, scan = 40 + 25 * errors, 40 + 8 * (errors + 1) ** 2
    return Model(
        suffixes=float(max(suffixes, 2)),
        lookup=float(lookup),
        candidate=float(candidate),
        scan=float(max(candidate, scan)),
        chance=_CHANCE[alphabet.name],
        letters=len(alphabet.letters),
        errors=errors,
        indels=indels,
    )


@inlined
def _size(entry: int) -> int:
    return count_ones(unsigned(entry - CLASS)) if entry >= CLASS else 1


@inlined
def _price(model: Model, window: _Window) -> float:
    return window.lookups * model.lookup + window.candidates * model.candidate


@routine
def _best_window(
    model: Model, pattern: _Pattern, first: int, stop: int, errors: int, terms: F64
) -> _Window:
    entries, free_stop = pattern.entries, len(pattern.entries) - pattern.tail
    uniform = pattern.head <= first and stop <= free_stop
    for i in range(first, stop):
        uniform &= entries[i] < CLASS
    best, least = _Window(first, signed(0), _NEVER, _NEVER), math.inf
    for start in range(first, min(stop, first + 1) if uniform else stop):
        for d in range(errors + 1):
            terms[d, 0] = terms[d, 1] = d == 0
        fixed = False
        for i in range(start, min(stop, start + LONGEST_SEED)):
            size, free = _size(entries[i]), pattern.head <= i < free_stop
            chance = min(1.0, size * model.chance)
            others = free * (model.letters - size + model.indels * model.letters)
            otherwise = free * (1 - chance + model.indels)
            lookups = share = 0.0
            for d in range(errors, -1, -1):
                terms[d, 0] = terms[d, 0] * size + (terms[d - 1, 0] * others if d else 0.0)
                terms[d, 1] = terms[d, 1] * chance + (terms[d - 1, 1] * otherwise if d else 0.0)
                lookups, share = lookups + terms[d, 0], share + terms[d, 1]
            window = _Window(start, i + 1 - start, lookups, share * model.suffixes)
            fixed |= not free
            # A variant must keep a symbol. Of equals the longer wins, for the sake of repeats.
            price = _price(model, window)
            if (fixed or window.length > errors) and price <= least:
                best, least = window, price
            if lookups * model.lookup > least:
                break
    return best


@inlined
def _information(model: Model, entry: int) -> float:
    """In plain symbols."""
    if entry < CLASS:
        return 1.0
    return max(0.0, math.log(_size(entry) * model.chance) / math.log(model.chance))


@routine
def _cut(model: Model, entries: I64, share: float, surveyed: bool, cuts: I64) -> int:
    """Cut into pieces of equal information, and return how many; 0 if the way is not worth it."""
    total = 0.0
    for entry in entries:
        total += _information(model, entry)
    pieces = math.ceil((model.errors + 1) / share)
    if share < 1:
        # Pieces much too short to be rare are of no use.
        most = signed(1.5 * total * -math.log(model.chance) / math.log(model.suffixes))
        pieces = min(pieces, most) if surveyed and most > model.errors + 1 else 0
    if not 0 < pieces <= len(entries):
        return 0
    cuts[0], piece, so_far = 0, 1, 0.0
    for i in range(len(entries)):
        weight = _information(model, entries[i])
        if piece < pieces and i > cuts[piece - 1] and so_far + weight / 2 > total * piece / pieces:
            cuts[piece], piece = i, piece + 1
        so_far += weight
    cuts[piece] = len(entries)
    return piece


@routine
def _offer(
    model: Model, pattern: _Pattern, space: _Space, piece: int, errors: int, counts: I64
) -> _Window:
    """counts holds each piece's occurrences without errors, or nothing."""
    first, stop = space.cuts[piece], space.cuts[piece + 1]
    if errors > MOST_SEED_ERRORS:
        return _Window(first, signed(0), _NEVER, _NEVER)
    window = _best_window(model, pattern, first, stop, errors, space.terms)
    if not len(counts):
        return window
    real = counts[piece] * _REPEAT_GROWTH**errors
    candidates = max(real, window.candidates) if errors else real
    return _Window(window.start, window.length, window.lookups, candidates)


@routine
def _share_credits(
    model: Model, pattern: _Pattern, space: _Space, pieces: int, counts: I64
) -> float:
    """Fill in the credits and return their price. A sweep serves all nearly cheapest pieces."""
    credits, prices = space.credits, space.prices
    for piece in range(pieces):
        credits[piece], prices[piece, 0] = 0, 0.0
        prices[piece, 1] = _price(model, _offer(model, pattern, space, piece, signed(0), counts))
    left, total = model.errors + 1, 0.0
    while left:
        least = math.inf
        for piece in range(pieces):
            least = min(least, prices[piece, 1] - prices[piece, 0])
        if least >= _NEVER * min(model.lookup, 1.0):
            return math.inf
        for piece in range(pieces):
            step = prices[piece, 1] - prices[piece, 0]
            if left and step <= least + abs(least) / 4:
                credits[piece] += 1
                left, total, prices[piece, 0] = left - 1, total + step, prices[piece, 1]
                if left:
                    window = _offer(model, pattern, space, piece, credits[piece], counts)
                    prices[piece, 1] = _price(model, window)
    return total


@inlined
def _write(plan: Plan, row: int, window: _Window, errors: int) -> int:
    plan.start[row], plan.length[row], plan.errors[row] = window.start, window.length, errors
    return row + 1


@routine
def _survey(model: Model, pattern: _Pattern, space: _Space, plan: Plan, row: int) -> int:
    """List the pieces of every way to cut, as _choose will ask for their counts."""
    previous = 0
    for share in _SHARES:
        pieces = _cut(model, pattern.entries, share, model.errors >= 0, space.cuts)
        for piece in range(pieces if pieces != previous else 0):
            first, stop = space.cuts[piece], space.cuts[piece + 1]
            window = _best_window(model, pattern, first, stop, signed(0), space.terms)
            row = _write(plan, row, window, 0)
        previous = pieces
    return row


@routine
def _choose(
    model: Model, pattern: _Pattern, space: _Space, counts: I64, plan: Plan, first_row: int
) -> tuple[int, float, float, int]:
    """Write the seeds. Return where they end, their look-ups and price, and the counts used."""
    row = _write(plan, first_row, _Window(signed(0), signed(0), 1.0, model.suffixes), model.errors)
    lookups, least = 1.0, model.lookup + model.suffixes * model.scan
    length, used, previous = len(pattern.entries), signed(0), signed(0)
    for first, stop in ((signed(0), pattern.head), (length - pattern.tail, length)):
        window = _best_window(model, pattern, first, stop, signed(0), space.terms)
        # A fixed end needs no errors, however many credits it holds. It has not been surveyed.
        if _price(model, window) < least and not len(counts):
            row = _write(plan, first_row, window, model.errors)
            lookups, least = window.lookups, _price(model, window)
    for share in _SHARES:
        pieces = _cut(model, pattern.entries, share, len(counts) > 0, space.cuts)
        if pieces not in (0, previous):
            own = counts[used : used + pieces]
            used += len(own)
            price = _share_credits(model, pattern, space, pieces, own)
            if price < least:
                row, lookups, least = first_row, 0.0, price
                for piece in range(pieces):
                    errors = space.credits[piece] - 1
                    if errors >= 0:
                        window = _offer(model, pattern, space, piece, errors, own)
                        row, lookups = _write(plan, row, window, errors), lookups + window.lookups
        previous = pieces
    return row, lookups * model.lookup, least, used


@inlined
def _for_length(model: Model, length: int) -> Model:
    """Random text keeps pace with an edit in every three symbols, so no candidate fails early."""
    candidate = model.scan if model.indels and length < 3 * model.errors else model.candidate
    return Model(
        model.suffixes,
        model.lookup,
        candidate,
        model.scan,
        model.chance,
        model.letters,
        model.errors,
        model.indels,
    )


@kernel
def _plan(
    model: Model,
    scheme: Scheme,
    queries: tuple[U8, I64],
    chosen: I64,
    surveying: bool,
    counts: I64,
    space: _Space,
    out: Planned,
) -> None:
    (data, offsets), plan, progress = queries, out.plan, space.progress
    row, counts, planned = progress[1], counts[progress[2] :], 0
    for i in range(progress[0], len(chosen)):
        query, strand = divmod(chosen[i], scheme.strands)
        letters, first_row = data[offsets[query] : offsets[query + 1]], row
        combined = CLASS if surveying or len(counts) else 0
        for letter in letters:
            combined |= scheme.table[0, letter]
        # The model gives all patterns of one shape the same seeds.
        shape = len(letters) << 1 | strand if combined < CLASS else -1
        memo = space.memo[shape & (_MEMO_SIZE - 1)]
        if shape >= 0 and memo[0] == shape:
            out.lookups[i], out.prices[i] = out.lookups[memo[1]], out.prices[memo[1]]
            for earlier in range(memo[2], memo[3]):
                window = _Window(plan.start[earlier], plan.length[earlier], 0.0, 0.0)
                row = _write(plan, row, window, plan.errors[earlier])
        else:
            entries = space.entries[: len(letters) + len(scheme.pam)]
            head, tail = spell(scheme, letters, scheme.first_strand + strand, entries)
            pattern, planned = _Pattern(entries, head, tail), planned + len(entries)
            if surveying:
                row = _survey(model, pattern, space, plan, row)
            else:
                row, out.lookups[i], out.prices[i], used = _choose(
                    _for_length(model, len(entries)), pattern, space, counts, plan, row
                )
                counts, progress[2] = counts[used:], progress[2] + used
            memo[0], memo[1], memo[2], memo[3] = shape, i, first_row, row
        for seed in range(first_row, row):
            plan.pattern[seed] = chosen[i]
        progress[0], progress[1] = i + 1, row
        if planned >= _SLICE_SYMBOLS:
            return


class Planner:
    """Plans the patterns of valid queries, numbered as encode numbers them."""

    def __init__(self, model: Model, scheme: Scheme, queries: Strings, call: Call) -> None:
        self._model, self._scheme, self._queries, self._call = model, scheme, queries, call

    def _run(self, chosen: I64, surveying: bool, counts: I64) -> Planned:
        model, scheme, queries = self._model, self._scheme, self._queries
        lengths = queries.lengths[chosen // scheme.strands] + len(scheme.pam)
        rows, longest = len(chosen) * (model.errors + 1), int(lengths.max())
        if surveying:
            pieces = (math.ceil((model.errors + 1) / share) for share in _SHARES)
            rows = sum(int(np.minimum(lengths, count).sum()) for count in pieces)
        space = _Space(
            entries=np.empty(longest, np.int64),
            cuts=np.empty(longest + 1, np.int64),
            credits=np.empty(longest, np.int64),
            prices=np.empty((longest, 2)),
            terms=np.empty((MOST_SEED_ERRORS + 1, 2)),
            memo=np.zeros((_MEMO_SIZE, 4), np.int64),
            progress=np.zeros(3, np.int64),
        )
        out = Planned(Plan._make(np.empty((4, rows), np.int64)), *np.empty((2, len(chosen))))
        strings = queries.data, queries.offsets
        while space.progress[0] < len(chosen):
            self._call.check()
            _plan(model, scheme, strings, chosen, surveying, counts, space, out)
        return out._replace(plan=out.plan.take(slice(space.progress[1])))

    def by_model(self) -> Planned:
        return self._run(np.arange(len(self._queries) * self._scheme.strands), False, _NO_COUNTS)

    def survey(self, chosen: I64) -> Plan:
        """Return the seeds whose counts by_counts needs for these patterns."""
        return self._run(chosen, True, _NO_COUNTS).plan

    def by_counts(self, chosen: I64, counts: I64) -> Planned:
        return self._run(chosen, False, counts)
