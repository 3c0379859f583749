"""A plainly correct twin of approximate search. It shares no code with the product.

It has no seeds and no index: it works out the distance of every interval of every record.
NumPy only runs the textbook recurrences for all starts at once.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from naive import COMPLEMENT, IUPAC, MATCHABLE

FAR = np.int16(10_000)
LETTER_COMPLEMENT = bytes.maketrans(b"ACGTRYKMBVDH", b"TGCAYRMKVBHD")


@dataclass(frozen=True)
class Options:
    mismatches: int = 0
    edits: int = 0
    exact_end: int = 0
    pam: str = ""
    pam_side: int = 3
    x_wildcard: bool = False
    i_equals_l: bool = False
    tryptic: bool = False
    best: bool = False


class Pattern(NamedTuple):
    """A query and its PAM, as they read along the forward strand."""

    # For each symbol, the letters that it matches.
    symbols: list[bytes]
    # So many symbols at each end must match.
    head: int
    tail: int


class Row(NamedTuple):
    name: str
    start: int
    end: int
    strand: str
    distance: int


class NaiveSearch:
    def __init__(self, records, alphabet="dna", circular=False):
        """The records are in upper case, with T for U."""
        self.records, self.alphabet, self.circular = records, alphabet, circular
        # The records end to end. A circular one stands twice, and nothing starts in its copy.
        self._text, self._places, room = b"", [], []
        for name, letters in records.items():
            unrolled = letters * 2 if circular else letters
            runs = [0] * (len(unrolled) + 1)
            for at in reversed(range(len(unrolled))):
                runs[at] = runs[at + 1] + 1 if unrolled[at] in MATCHABLE[alphabet] else 0
            self._text += unrolled
            self._places += [(name, at) for at in range(len(unrolled))]
            room += [min(run, len(letters)) for run in runs[: len(letters)]]
            room += [0] * (len(unrolled) - len(letters))
        # The length of the longest valid interval at each start.
        self._room = np.array(room)

    def pattern(self, query, sign, **options):
        asked = Options(**options)
        exact, pam = min(asked.exact_end, len(query)), asked.pam.encode()
        if asked.pam_side == 3:
            letters, head, tail = query + pam, 0, exact + len(pam)
        else:
            letters, head, tail = pam + query, len(pam), exact
        symbols = [self._matched_by(bytes([letter]), asked) for letter in letters]
        if sign == "-":
            return Pattern([bases.translate(COMPLEMENT) for bases in symbols[::-1]], tail, head)
        return Pattern(symbols, head, tail)

    def _matched_by(self, letter, asked):
        if self.alphabet == "text":
            return letter
        letter = letter.upper()
        if self.alphabet == "dna":
            return IUPAC[letter[0]]
        if asked.x_wildcard and letter == b"X":
            return MATCHABLE["protein"]
        return b"IL" if asked.i_equals_l and letter in b"IL" else letter

    def too_loose(self, query, **options):
        asked, everything = Options(**options), len(MATCHABLE[self.alphabet])
        telling = sum(len(x) < everything for x in self.pattern(query, "+", **options).symbols)
        return telling == 0 or 4 * asked.mismatches >= 3 * telling or 2 * asked.edits >= telling

    def locate(self, query, strand="both", **options):
        """Return the rows of one query, in order."""
        asked = Options(**options)
        signs = {"both": "+-", "forward": "+", "reverse": "-"}[strand]
        rows = []
        for sign in signs if self.alphabet == "dna" else "+":
            pattern = self.pattern(query, sign, **options)
            close = self._close_intervals(pattern, asked)
            rows += [
                Row(name, start, start + length, sign, distance)
                for (name, start, length), distance in close.items()
                if not self._has_better_neighbour(close, name, start, length, len(pattern.symbols))
            ]
        if asked.best:
            least = min((row.distance for row in rows), default=0)
            rows = [row for row in rows if row.distance == least]
        numbers = {name: number for number, name in enumerate(self.records)}
        return sorted(rows, key=lambda row: (numbers[row.name], row.start, row.strand, row.end))

    def _close_intervals(self, pattern, asked):
        """Map (name, start, length) of every valid interval within reach to its distance."""
        symbols, head, tail = pattern
        starts = len(self._text)
        padded = np.frombuffer(self._text + bytes(len(symbols) + asked.edits + 1), np.uint8)
        unlike = {
            letters: np.array([byte not in letters for byte in range(256)], np.int16)[padded]
            for letters in set(symbols)
        }

        def differs(letters, offset):
            """For each start, 1 if the text's letter that far along is none of these, or else 0."""
            return unlike[letters][offset : offset + starts]

        def hamming(some, offset):
            return sum(differs(letters, offset + n) for n, letters in enumerate(some))

        middle, ending = symbols[head : len(symbols) - tail], symbols[len(symbols) - tail :]
        if asked.edits:
            costs = _edit_distances(middle, asked.edits, lambda x, n: differs(x, head + n))
        else:
            costs = {len(middle): hamming(middle, head)}
        close = {}
        for inner, cost in costs.items():
            length, distances = head + inner + tail, np.broadcast_to(cost, starts)
            faults = hamming(symbols[:head], 0) + hamming(ending, head + inner)
            near = distances <= (asked.mismatches or asked.edits)
            for at in np.flatnonzero(near & (faults == 0) & (length <= self._room)).tolist():
                name, start = self._places[at]
                ends = (start, start + length)
                if not asked.tryptic or all(self._cut(name, end) for end in ends):
                    close[name, start, length] = int(distances[at])
        return close

    def _has_better_neighbour(self, close, name, start, length, whole):
        rank = close[name, start, length], abs(length - whole)
        for shift, other in ((-1, length + 1), (1, length - 1), (0, length - 1), (0, length + 1)):
            at = (start + shift) % len(self.records[name]) if self.circular else start + shift
            if (close.get((name, at, other), FAR), abs(other - whole)) < rank:
                return True
        return False

    def _cut(self, name, offset):
        """Tell whether trypsin cuts before that offset. A circle has no ends."""
        letters = self.records[name]
        if not self.circular and offset in (0, len(letters)):
            return True
        before, after = letters[(offset - 1) % len(letters)], letters[offset % len(letters)]
        return before in b"*-." or after in b"*-." or (before in b"KR" and after not in b"P")

    def letters(self, row):
        """Return what a row covers, on the forward strand."""
        letters = self.records[row.name]
        return letters[row.start : row.end] + letters[: max(0, row.end - len(letters))]

    def context(self, row, flank):
        """Return the letters before a row, in it and after it, on the strand that matched."""
        letters = self.records[row.name]
        if self.circular:
            rest = (letters * 2)[row.end : row.start + len(letters)]
            before, after = rest[::-1][:flank][::-1], rest[:flank]
        else:
            before = letters[max(0, row.start - flank) : row.start]
            after = letters[row.end : row.end + flank]
        parts = [before, self.letters(row), after]
        if row.strand == "-":
            return [part[::-1].translate(LETTER_COMPLEMENT) for part in parts[::-1]]
        return parts


def _edit_distances(symbols, most, differs):
    """Map each length to the edit distance between the symbols and that many letters of text.

    Cells more than `most` off the diagonal are left out, so only distances up to it are true.
    """
    above = {length: np.int16(length) for length in range(most + 1)}
    for done, letters in enumerate(symbols, 1):
        row = {}
        for length in range(max(0, done - most), done + most + 1):
            row[length] = np.minimum(above.get(length, FAR), row.get(length - 1, FAR)) + 1
            if length:
                paired = above[length - 1] + differs(letters, length - 1)
                row[length] = np.minimum(row[length], paired)
        above = row
    return above


def cigar_cost(cigar, pattern, letters):
    """Check that a CIGAR aligns the whole pattern with the letters, and return its edits."""
    assert re.fullmatch(r"([1-9]\d*[=XID])+", cigar), cigar
    assert not re.search(r"([=XID])\d+\1", cigar), f"{cigar} splits a run"
    steps = "".join(step * int(size) for size, step in re.findall(r"(\d+)(\D)", cigar))
    assert len(steps) - steps.count("D") == len(pattern.symbols), cigar
    assert len(steps) - steps.count("I") == len(letters), cigar
    assert steps.startswith("=" * pattern.head), f"{cigar} changes the fixed head"
    assert steps.endswith("=" * pattern.tail), f"{cigar} changes the fixed tail"
    symbols, text = iter(pattern.symbols), iter(letters)
    for step in steps:
        symbol = None if step == "D" else next(symbols)
        letter = None if step == "I" else next(text)
        if step in "=X":
            assert (letter in symbol) == (step == "="), cigar
    return len(steps) - steps.count("=")
