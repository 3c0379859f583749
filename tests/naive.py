"""A plainly correct twin of an index. It shares no code with the product."""

import re

MATCHABLE = {"dna": b"ACGT", "protein": b"*ABCDEFGHIJKLMNOPQRSTUVWXYZ", "text": bytes(range(256))}
IUPAC = dict(
    zip(
        b"ACGTURYSWKMBDHVN",
        b"A C G T T AG CT CG AT GT AC CGT AGT ACT ACG ACGT".split(),
        strict=True,
    )
)
COMPLEMENT = bytes.maketrans(b"ACGT", b"TGCA")


class NaiveIndex:
    def __init__(self, records, alphabet="dna", circular=False):
        self.alphabet, self.circular = alphabet, circular
        self.records = {name: self._fold(letters) for name, letters in records.items()}

    def _fold(self, letters):
        if self.alphabet == "text":
            return letters
        return letters.upper().replace(b"U", b"T") if self.alphabet == "dna" else letters.upper()

    def _unrolled(self, letters):
        return letters + letters[:-1] if self.circular else letters

    def _expressions(self, pattern, strand):
        pattern = self._fold(pattern)
        if self.alphabet != "dna":
            return [("+", re.escape(pattern))]
        choices = [IUPAC[letter] for letter in pattern]
        strands = {"+": choices, "-": [bases.translate(COMPLEMENT) for bases in choices[::-1]]}
        signs = {"both": "+-", "forward": "+", "reverse": "-"}[strand]
        return [(sign, b"".join(b"[%s]" % bases for bases in strands[sign])) for sign in signs]

    def locate(self, pattern, strand="both"):
        """Return (name, start, end, strand) in the order of rows."""
        hits = []
        for name, letters in self.records.items():
            found = [
                (name, match.start(), match.start() + len(pattern), sign)
                for sign, expression in self._expressions(pattern, strand)
                for match in re.finditer(b"(?=%s)" % expression, self._unrolled(letters))
                if match.start() < len(letters) and len(pattern) <= len(letters)
            ]
            hits += sorted(found)
        return hits

    def longest_prefix(self, pattern, strand="both"):
        for length in range(len(pattern), 0, -1):
            if hits := self.locate(pattern[:length], strand):
                return hits[0]
        return None

    def suffixes(self):
        """Return (letters, name, start) in suffix order."""
        matchable = re.compile(b"[%s]*" % re.escape(MATCHABLE[self.alphabet]))
        found = [
            (matchable.match(self._unrolled(letters), start).group(), name, start)
            for name, letters in self.records.items()
            for start in range(len(letters))
        ]
        return sorted((suffix for suffix in found if suffix[0]), key=lambda suffix: suffix[0])
