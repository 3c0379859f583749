"""Queries one a line, alone or with a name that only blanks set apart.

Blanks also divide a sequence into groups, as in `gca ttc`. A line that can be read both ways
is refused.
"""

from __future__ import annotations

import re

from seqforest.errors import InputError
from seqforest.sequences.decoding import show_text
from seqforest.sequences.headings import Heading, distinct_labels, parse_heading
from seqforest.sequences.patterns import FIVE_PRIME, THREE_PRIME, clean, is_prose
from seqforest.sequences.query_lines import Entry, Lines, is_remark

_SAMPLE_LINES = 200
# Two runs of bases this long are two primers; nobody writes one sequence in such groups.
_PRIMER_LENGTH = 15
# A word this long that looks like a sequence is not passed over as a remark.
_RIVAL_LENGTH = 6
TOKEN = re.compile(f'{FIVE_PRIME} *[A-Za-z][A-Za-z ]*{THREE_PRIME}|"[^"]*"|\\S+')


def is_grouped(tokens: list[str]) -> bool:
    """Whether tokens are one sequence written in threes or in tens."""
    size, joined = len(tokens[0]), "".join(tokens)
    return (
        size in (3, 10)
        and all(len(token) == size for token in tokens[:-1])
        and len(tokens[-1]) <= size
        and joined.isalpha()
        and (joined.isupper() or joined.islower())
    )


class QueryList:
    def __init__(self, lines: Lines, head: list[str]) -> None:
        """Pass over the titles and the header, which head, the file's first lines, shows."""
        self._lines = lines
        self._rules = lines.rules
        self._header: list[str] = []
        self._labels: list[str] = []
        self._is_named = False
        filled = [(n, line.strip()) for n, line in enumerate(head, start=1) if line.strip()]
        sample = [(n, line) for n, line in filled if not self._is_comment(line)][:_SAMPLE_LINES]
        while sample and self._take_opening(*sample[0], is_last=len(sample) == 1):
            lines.skip(sample.pop(0)[0] - lines.number)
        rows = [TOKEN.findall(line) for _, line in sample]
        named = sum(len(row) > 1 and not self._rules.is_valid(clean(row[0])) for row in rows)
        self._is_named = self._is_named or 2 * named >= len(rows)

    def _is_comment(self, line: str) -> bool:
        """Whether a line is a comment; "#2 GGCATTCC" is a query with a name."""
        if not line.startswith("#") or is_remark(line):
            return line.startswith(("#", ";"))
        return not any(self._rules.is_surely_sequence(t, 4) for t in TOKEN.findall(line)[1:])

    def _take_opening(self, number: int, line: str, *, is_last: bool) -> bool:
        """Return whether a line is a title or the header, and note what a header says."""
        tokens = TOKEN.findall(line)
        headings = [parse_heading(token) for token in tokens]
        unknown = [t for t, heading in zip(tokens, headings, strict=True) if not heading.is_known]
        sure_length = 4 if len(tokens) <= 2 else 5
        if any(self._rules.is_surely_sequence(token, sure_length) for token in unknown):
            return False
        if self._is_header(tokens, headings):
            first = headings[0]
            sides = [h for h in headings if h.label in ("forward", "reverse", "probe")]
            self._header = tokens
            self._is_named = len(tokens) > 1 and first.name_rank is not None
            self._labels = distinct_labels(sides) if len(sides) > 1 else []
            if not self._rules.is_valid(line):
                return True
        elif is_last or self._header or not self._is_title(line, tokens):
            return False
        self._lines.warn_of_title(line, number)
        return True

    def _is_header(self, tokens: list[str], headings: list[Heading]) -> bool:
        # "primer1" is the name of a query.
        known = [h for t, h in zip(tokens, headings, strict=True) if h.is_known and t[-1].isalpha()]
        if any(heading.is_sequence for heading in known):
            return len(known) >= min(2, len(tokens))
        if len(tokens) > 1:
            return any(heading.may_be_sequence for heading in known[1:])
        # In capitals, PEPTIDE may well be a peptide.
        return (
            bool(known) and len(tokens[0]) > 1 and not self._rules.is_surely_sequence(tokens[0], 1)
        )

    def _is_title(self, line: str, tokens: list[str]) -> bool:
        """Tell a title from a query with an error, such as "p1 hello" or "my primer MKTAYIAK"."""
        if not is_prose(line) or self._rules.resembles(line):
            return False
        if len(tokens) == 1:
            return not self._rules.is_valid(line)
        if len(tokens) == 2:
            may_be_query = self._rules.resembles(tokens[1]) and (
                self._rules.is_dna or tokens[1].isupper()
            )
            if may_be_query or not tokens[0].istitle():
                return False
        return not any(t.isalpha() and t.isupper() and len(t) >= 5 for t in tokens)

    def read(self) -> list[Entry] | None:
        """Return the queries of the next line, or None at the end of the file."""
        if (line := self._lines.read()) is None:
            return None
        line = line.strip()
        tokens = [line] if line.isalpha() else TOKEN.findall(line.rstrip(",;"))
        if not tokens or tokens == self._header or self._is_comment(line):
            return []
        if len(tokens) == 1:
            if not self._rules.is_dna and len(line) > 3 and line.istitle() and line.isalpha():
                raise self._lines.error(
                    f"{show_text(line)} looks like a word, not a sequence. Write a sequence in "
                    "capitals, and a name on the line of its sequence."
                )
            return [self._lines.entry("", tokens[0].strip('"'))]
        if is_grouped(tokens) and not (self._is_named or self._labels):
            return [self._lines.entry("", " ".join(tokens))]
        name, sequences = self._divide(tokens, line)
        if len(sequences) == 1 or (is_grouped(sequences) and len(sequences) != len(self._labels)):
            return [self._lines.entry(name, " ".join(sequences))]
        labels = self._labels
        if len(sequences) != len(labels):
            if not self._rules.is_dna or min(len(clean(s)) for s in sequences) < _PRIMER_LENGTH:
                raise self._ambiguity(line)
            labels = [str(number + 1) for number in range(len(sequences))]
        return [
            self._lines.entry(name and f"{name}_{label}", written)
            for label, written in zip(labels, sequences, strict=True)
        ]

    def _divide(self, tokens: list[str], line: str) -> tuple[str, list[str]]:
        """Return a line's name and its run of sequences. What follows the run is ignored."""
        rules = self._rules
        flags = [rules.is_surely_sequence(token, 1) for token in tokens]
        # A single letter is a name or part of one, as in "primer A", if a sequence follows.
        last = max((place for place, flag in enumerate(flags) if flag), default=0)
        for place, token in enumerate(tokens[:last]):
            if len(token) == 1 or (place == 0 and self._is_named):
                flags[place] = False
        if not any(flags):
            if not (rules.is_dna or self._is_named):
                raise self._ambiguity(line)
            return " ".join(tokens[:-1]).strip('"'), tokens[-1:]
        start = stop = flags.index(True)
        while stop < len(tokens) and (flags[stop] or self._continues(tokens[stop - 1 : stop + 1])):
            stop += 1
        before, sequences, after = tokens[:start], tokens[start:stop], tokens[stop:]
        length = len(clean(" ".join(sequences)))
        # Among several words, a short run is as likely a word: "primers for cat".
        is_doubtful = length < 5 and (len(before) > 1 or bool(after and not before))
        rival_length = min(length, _RIVAL_LENGTH)
        if is_doubtful or any(rules.is_surely_sequence(token, rival_length) for token in after):
            raise self._ambiguity(line)
        if not before and not self._header:
            before = [token for token in after[:1] if not token[0].isdigit() and token[0] != "#"]
        return " ".join(before).strip('"').removesuffix(":"), sequences

    def _continues(self, pair: list[str]) -> bool:
        """Whether a token that does not look like a sequence is the next group of one."""
        previous, token = pair
        return (
            token.isalpha()
            and previous.isupper() == token.isupper()
            and (is_grouped(pair) or self._rules.is_valid(token))
        )

    def _ambiguity(self, line: str) -> InputError:
        return self._lines.error(
            f"cannot tell the name from the sequence in {show_text(line)}. Remove the blanks from "
            "the sequence, put a tab or comma after a name, or begin a title with '# '."
        )
