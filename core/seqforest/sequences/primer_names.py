"""Pairing primers that come one at a time, by their names or else by their order."""

from __future__ import annotations

import logging
import re
from collections import defaultdict, deque
from typing import NamedTuple, TypeAlias

from seqforest.sequences.decoding import show_text
from seqforest.sequences.query_lines import Lines

# A pair's name, its forward primer and its reverse primer.
Pair: TypeAlias = tuple[str, str, str]

_SIDES = {
    **dict.fromkeys(("forward", "forw", "for", "fwd", "fw", "fp", "f", "left", "sense"), "forward"),
    **dict.fromkeys(("reverse", "rev", "rv", "rp", "r", "right", "antisense"), "reverse"),
}
_WORDS = "|".join(_SIDES)
_JOINER = "[ _.:/|(-]"
# ACTB_F, ACTB-fwd2 and F_ACTB; then 27F and actbR2, but not EGFR.
_MARK = re.compile(
    rf"(?:^|(?<!{_JOINER}){_JOINER}++)(?i:(?P<word>{_WORDS}))(?![^\W\d_])\)?"
    r"|(?<=[a-z\d])(?P<joined>F|R|Fw|Fwd|For|Rv|Rev)(?=\d*$)"
)
_REMEDY = "Name the two primers of a pair NAME_F and NAME_R, or put them in one row"

logger = logging.getLogger(__name__)


class Primer(NamedTuple):
    name: str
    bases: str
    line: int
    # "forward", "reverse", or empty if nothing says which.
    side: str = ""


def side_of(word: str) -> str:
    """Return the side that a cell such as "Fwd" or "-" stands for, or "" if it is none."""
    return {"+": "forward", "-": "reverse"}.get(word) or _SIDES.get(word.lower(), "")


def split_name(name: str) -> tuple[str, str]:
    """Return a primer's name less its mark of a side, and that side."""
    marks = list(_MARK.finditer(name))
    if not marks:
        return name, ""
    mark = marks[-1]
    before, after = name[: mark.start()], name[mark.end() :]
    stem = f"{before}_{after}" if after[:1].isdigit() else before + after
    return stem.strip(" _.:-"), side_of(mark["word"] or mark["joined"])


def pair_name(forward: str, reverse: str) -> str:
    if forward == reverse:
        return forward
    stem = split_name(forward)[0]
    return stem if stem and stem == split_name(reverse)[0] else f"{forward}/{reverse}"


def _pair(one: Primer, other: Primer) -> Pair:
    if one.side != other.side and (one.side == "reverse" or other.side == "forward"):
        one, other = other, one
    return pair_name(one.name, other.name), one.bases, other.bases


def paired(given: list[Primer], lines: Lines, *, expect_order: bool = False) -> list[Pair]:
    """Return the pairs in the order of their first primers.

    Pairing by order is a guess that gets one warning, unless it is expected, as in FASTA.
    """
    primers: list[Primer] = []
    pairs: dict[int, Pair] = {}
    waiting: defaultdict[tuple[str, str], deque[int]] = defaultdict(deque)
    single: set[int] = set()
    for place, primer in enumerate(given):
        stem, side = split_name(primer.name)
        primers.append(primer._replace(side=primer.side or side))
        side = primers[-1].side
        if side and (partners := waiting[stem, "reverse" if side == "forward" else "forward"]):
            first = partners.popleft()
            single.remove(first)
            pairs[first] = _pair(primers[first], primers[place])
        else:
            waiting[stem, side].append(place)
            single.add(place)
    has_named_pairs, has_warned = bool(pairs), False
    for place in sorted(single):
        if place - 1 in pairs and place - 1 in single:
            continue
        one = primers[place]
        other = primers[place + 1] if place + 1 in single else None
        if other is None or (one.side and one.side == other.side and one.name != other.name):
            raise lines.error(f"primer {show_text(one.name)} has no partner. {_REMEDY}.", one.line)
        is_plain = expect_order or one.side or other.side or one.name == other.name
        if not has_warned and (has_named_pairs or not is_plain):
            has_warned = True
            names = show_text(one.name), show_text(other.name)
            logger.warning(
                "%s:%d: paired %s with %s, the next primer", lines.name, one.line, *names
            )
        pairs[place] = _pair(one, other)
    return [pairs[place] for place in sorted(pairs)]
