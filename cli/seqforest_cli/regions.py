"""samtools regions: NAME, NAME:START, NAME:START-END and {NAME}:START-END, one-based, inclusive."""

from __future__ import annotations

import re
from typing import NamedTuple

from seqforest import InvalidQueryError, NotFoundError, Record, Searcher
from seqforest_cli.console import counted, warn

_NUMBER = r"[0-9][0-9,]{0,30}"
_SPAN = rf":(?=-?[0-9])(?P<first>{_NUMBER})?(?:-(?P<last>{_NUMBER})?)?"
_BRACED = re.compile(rf"\{{(?P<name>.*)\}}(?:{_SPAN})?", re.DOTALL)
_PLAIN = re.compile(rf"(?P<name>.*){_SPAN}", re.DOTALL)


class Region(NamedTuple):
    """A zero-based, half-open part of a record, and the FASTA name under which it is printed."""

    title: str
    name: str
    start: int
    end: int


def resolve(searcher: Searcher, text: str) -> Region:
    """Find the region that text names. A record's whole name wins over any other reading."""
    match = _BRACED.fullmatch(text) or _PLAIN.fullmatch(text)
    try:
        whole = searcher.record(text)
    except NotFoundError:
        if match is None:
            raise
        return _part(searcher.record(match["name"]), match)
    if match is not None and match.re is _PLAIN and _exists(searcher, match["name"]):
        name, span = match["name"], text[match.end("name") :]
        warn(
            f"{text!r} is taken as a record's name. For a part of {name!r}, write {{{name}}}{span}."
        )
    return Region(text, text, 0, whole.length)


def _exists(searcher: Searcher, name: str) -> bool:
    try:
        searcher.record(name)
    except NotFoundError:
        return False
    return True


def _part(record: Record, match: re.Match[str]) -> Region:
    if match["first"] is None and match["last"] is None:
        return Region(record.name, record.name, 0, record.length)
    text = match.string
    first = int((match["first"] or "1").replace(",", ""))
    last = int(match["last"].replace(",", "")) if match["last"] else record.length
    size = f"{record.name!r} has {counted(record.length, 'symbol')}"
    if first == 0:
        raise InvalidQueryError(
            f"region {text!r} starts at 0, but regions are one-based and inclusive, as in "
            "samtools. Add 1 to the start of a search hit and keep its end."
        )
    if first > record.length:
        raise InvalidQueryError(f"region {text!r} starts past the end: {size}.")
    if last < first:
        across = " To cross the origin, add the record's length to the end." * record.circular
        raise InvalidQueryError(f"region {text!r} ends before it starts.{across}")
    # A region of a circular record may go round once.
    furthest = first - 1 + record.length if record.circular else record.length
    if last > furthest:
        warn(f"region {text!r} is truncated at {furthest}: {size}.")
        return Region(f"{record.name}:{first}-{furthest}", record.name, first - 1, furthest)
    return Region(record.name + text[text.rindex(":") :], record.name, first - 1, last)
