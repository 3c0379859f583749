"""Plainly correct twins of the analyses, written from their definitions."""

import re
from collections import Counter, defaultdict
from itertools import product

from naive import COMPLEMENT, MATCHABLE
from naive_pcr import reverse_complement as turned


class NaiveAnalyses:
    """records maps names to letters in upper case, and files maps them to their genomes."""

    def __init__(self, records, alphabet="dna", circular=False, files=None):
        self.records, self.alphabet, self.circular = records, alphabet, circular
        self.files = files or {name: name for name in records}
        self.order = {name: number for number, name in enumerate(records)}
        self.matchable = MATCHABLE[alphabet]
        self._tables = {}

    def signs(self, strand):
        if self.alphabet != "dna":
            return "+"
        return {"both": "+-", "forward": "+", "reverse": "-"}[strand]

    def is_word(self, letters):
        return not letters.translate(None, self.matchable)

    def words(self, length, wraps):
        """Map each word of a length to its places."""
        if (length, wraps) not in self._tables:
            table = self._tables[length, wraps] = defaultdict(list)
            for name, letters in self.records.items():
                text = letters * 2 if wraps and self.circular else letters
                for start in range(len(letters) if length <= len(letters) else 0):
                    word = text[start : start + length]
                    if len(word) == length and self.is_word(word):
                        table[word].append((name, start))
        return self._tables[length, wraps]

    def hits(self, word, strand, wraps=True):
        table = self.words(len(word), wraps)
        found = [
            (name, start, sign)
            for sign in self.signs(strand)
            for name, start in table.get(word if sign == "+" else turned(word), ())
        ]
        return sorted(found, key=lambda hit: (self.order[hit[0]], *hit[1:]))

    def _pairs(self, query, letters, circular):
        """Yield query start, start and length of each maximal match. A circle has no end."""

        def equal(i, j):
            if not 0 <= i < len(query) or not (circular or 0 <= j < len(letters)):
                return False
            return query[i] == letters[j % len(letters)] and query[i] in self.matchable

        for i, j in product(range(len(query)), range(len(letters))):
            if query[i] == letters[j] and not equal(i - 1, j - 1):
                length = 0
                while equal(i + length, j + length):
                    length += 1
                yield i, j, length

    def whole_matches(self, query, min_length, strand, wraps=True):
        """Return (name, start, sign, length, query start), before any is cut into turns."""
        return [
            (name, start, sign, length, at if sign == "+" else len(query) - at - length)
            for name, letters in self.records.items()
            for sign in self.signs(strand)
            for at, start, length in self._pairs(
                query if sign == "+" else turned(query),
                letters,
                wraps and self.circular and len(letters) > 1,
            )
            if length >= min_length
        ]

    def matches(
        self, query, min_length, strand="both", unique=None, super_maximal=False, most=None
    ):
        found, rows = self.whole_matches(query, min_length, strand), []
        for name, start, sign, length, at in found:
            word, size = query[at : at + length], len(self.records[name])
            if limit := 1 if unique else most:
                if len(self.hits(word, "forward" if sign == "+" else "reverse")) > limit:
                    continue
                if unique == "both" and len(re.findall(b"(?=%s)" % re.escape(word), query)) > 1:
                    continue
            if super_maximal and any(
                a <= at and at + length <= a + n and n > length for *_, n, a in found
            ):
                continue
            for done in range(0, length, size):
                part = min(size, length - done)
                first = at + done if sign == "+" else at + length - done - part
                if part >= min_length:
                    rows.append((name, start, start + part, sign, first, first + part, part))
        return sorted(rows, key=lambda r: (self.order[r[0]], r[1], r[3], r[2], r[4]))

    def _longest(self, letters, is_enough):
        """Return for each position the greatest length at which its word is enough."""
        lengths, end = [], 0
        for start in range(len(letters)):
            end = max(end, start)
            while end < len(letters) and is_enough(letters[start : end + 1]):
                end += 1
            lengths.append(end - start)
        return lengths

    def statistics(self, query, strand):
        return self._longest(query, lambda word: self.hits(word, strand))

    def shortest_unique(self, names, strand):
        rows = []
        for name in names:
            letters = self.records[name]
            longest = self._longest(letters, lambda word: len(self.hits(word, strand)) > 1)
            for start, length in enumerate(longest):
                word = letters[start : start + length + 1]
                if len(word) > length and self.is_word(word):
                    if rows and (rows[-1][0], *rows[-1][2:]) == (name, start, length + 1):
                        rows[-1] = (name, rows[-1][1], start + 1, length + 1)
                    else:
                        rows.append((name, start, start + 1, length + 1))
        return rows

    def pairs(self, min_length, strand):
        rows = [
            (name, at, at + length, sign, length, other, start, start + length)
            for name, letters in self.records.items()
            for other, start, sign, length, at in self.whole_matches(
                letters, min_length, strand, False
            )
            if (self.order[name], at, "+") < (self.order[other], start, sign)
        ]
        order = self.order
        return sorted(rows, key=lambda r: (order[r[0]], r[1], r[2], order[r[5]], r[6], r[3]))

    def _maximal(self, names, min_length, strand, owners):
        """Return each word that has owners and no extension that does, with its hits."""
        found, seen = [], set()
        letters = {bytes([letter]) for text in self.records.values() for letter in text}
        letters = {b"A", b"C", b"G", b"T"} if self.alphabet == "dna" else letters
        for name in names:
            text = self.records[name]
            for start, length in enumerate(self._longest(text, owners)):
                word = text[start : start + length]
                if length < min_length or word in seen:
                    continue
                seen |= {word, turned(word)} if "-" in self.signs(strand) else {word}
                if not any(owners(word + extra) or owners(extra + word) for extra in letters):
                    found.append((word, self.hits(word, strand, False)))
        return found

    def supermaximal(self, min_length, strand):
        def repeats(word):
            return len(self.hits(word, strand, False)) > 1

        return [
            (number, name, start, start + len(word), sign, len(word), len(hits))
            for number, (word, hits) in enumerate(
                self._maximal(self.records, min_length, strand, repeats)
            )
            for name, start, sign in hits
        ]

    def common(self, genomes, quorum, min_length, strand):
        def holders(word):
            return {self.files[name] for name, *_ in self.hits(word, strand, False)} & set(genomes)

        sizes = Counter()
        for name, letters in self.records.items():
            sizes[self.files[name]] += len(letters)
        # They decide only the order of the substrings, and which strand is called forward.
        shortest = sorted((each for each in sizes if each in genomes), key=sizes.get)
        shortest = shortest[: len(genomes) - quorum + 1]
        names = [name for name in self.records if self.files[name] in shortest]
        found = self._maximal(names, min_length or 1, strand, lambda w: len(holders(w)) >= quorum)
        longest = 0 if min_length else max((len(word) for word, _ in found), default=0)
        return [
            (
                n,
                name,
                start,
                start + len(word),
                sign,
                len(word),
                self.files[name],
                len(holders(word)),
            )
            for n, (word, hits) in enumerate(each for each in found if len(each[0]) >= longest)
            for name, start, sign in hits
            if self.files[name] in genomes
        ]

    def markers(self, targets, min_length, strand):
        def holders(word):
            return {self.files[name] for name, *_ in self.hits(word, strand)}

        def is_marker(word):
            parts = (word[at : at + min_length] for at in range(len(word) - min_length + 1))
            return holders(word) >= set(targets) and all(holders(p) <= set(targets) for p in parts)

        rows = []
        for name, letters in self.records.items():
            reach = 0
            for start, length in enumerate(
                self._longest(letters, is_marker) if self.files[name] == targets[0] else ()
            ):
                if length >= min_length and start + length > reach:
                    rows.append((name, start, reach := start + length))
        return rows

    def _runs(self):
        for name, letters in self.records.items():
            for run in re.finditer(b"[%s]+" % re.escape(self.matchable), letters):
                yield name, run.start(), run[0]

    def tandems(self, min_length, max_period):
        rows = []
        for name, origin, text in self._runs():
            found = {}
            for period in range(1, min(len(text) // 2, max_period or len(text)) + 1):
                same = bytes(48 + (a == b) for a, b in zip(text, text[period:], strict=False))
                for stretch in re.finditer(b"1{%d,}" % period, same):
                    found.setdefault((stretch.start(), stretch.end() + period), period)
            rows += [
                (name, origin + start, origin + end, period, (end - start) // period)
                for (start, end), period in sorted(found.items())
                if end - start >= min_length
            ]
        return rows

    def palindromes(self, min_arm, max_gap):
        rows = []
        for name, origin, text in self._runs():
            mirror, found = text.translate(COMPLEMENT) if self.alphabet == "dna" else text, []
            for left, gap in product(range(len(text)), range(max_gap + 1)):
                arm, right = 0, left + gap
                while (
                    arm < min(left, len(text) - right)
                    and text[left - arm - 1] == mirror[right + arm]
                ):
                    arm += 1
                if arm >= min_arm and (gap < 2 or text[left] != mirror[right - 1]):
                    found.append((name, origin + left - arm, origin + right + arm, arm, gap))
            rows += sorted(found)
        return rows

    def counts(self, length, strand):
        counts = Counter()
        for word, places in self.words(length, True).items():
            counts[min(word, turned(word)) if "-" in self.signs(strand) else word] += len(places)
        return counts

    def motifs(self, length, mismatches, quorum, strand):
        holders, counts = defaultdict(set), Counter()
        for word, places in self.words(length, True).items():
            for sign in self.signs(strand):
                near = {word if sign == "+" else turned(word)}
                for _ in range(mismatches):
                    near = {
                        each[:at] + bytes([letter]) + each[at + 1 :]
                        for each, at, letter in product(near, range(length), self.matchable)
                    }
                for motif in near:
                    holders[motif] |= {name for name, _ in places}
                    counts[motif] += len(places)
        return [
            (motif, len(holders[motif]), counts[motif])
            for motif in sorted(counts)
            if len(holders[motif]) >= quorum
            and ("-" not in self.signs(strand) or motif <= turned(motif))
        ]


def walk(suffixes, levels, level=0, above=0):
    """Return (level, label, depth, leaves) for the node of these sorted suffixes, and below."""
    depth = above
    while (
        depth < len(suffixes[0])
        and suffixes[0][depth : depth + 1] == suffixes[-1][depth : depth + 1]
    ):
        depth += 1
    rows = [(level, suffixes[0][above:depth], depth, len(suffixes))]
    for letter in sorted({each[depth] for each in suffixes if len(each) > depth}) if levels else ():
        below = [each for each in suffixes if each[depth : depth + 1] == bytes([letter])]
        rows += walk(below, levels - 1, level + 1, depth)
    return rows
