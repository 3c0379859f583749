"""PROSITE search by trying every interval. It shares no code with the product."""

import itertools
import re

RESIDUES = set("ABCDEFGHIJKLMNOPQRSTUVWXYZ")
ELEMENT = re.compile(r"(\[.*?\]|\{.*?\}|[A-Z*])(?:\((\d+)(?:,(\d+))?\))?")


def _letters(written, i_equals_l):
    if written == "X":
        return RESIDUES
    listed = set(written.strip("[]{}>"))
    if i_equals_l and listed & {"I", "L"}:
        listed |= {"I", "L"}
    return RESIDUES - listed if written[0] == "{" else listed


def layouts(pattern, i_equals_l=False):
    """List each way to fix the repeats, as a set for each position and whether it must be last."""
    pattern = pattern.upper().rstrip(".")
    choices = []
    for written, least, most in ELEMENT.findall(pattern):
        counts = range(int(least or 1), int(most or least or 1) + 1)
        choices.append([[_letters(written, i_equals_l)] * count for count in counts])
    found = [[*itertools.chain(*parts)] for parts in itertools.product(*choices)]
    shortened = [(sets[:-1], True) for sets in found] if pattern.endswith(">]") else []
    return [(sets, pattern.endswith(">")) for sets in found] + shortened


def _is_cut(letters, offset, circular):
    offset %= len(letters)
    if offset == 0 and not circular:
        return True
    before, after = letters[offset - 1], letters[offset]
    return bool({before, after} & set("*-.")) or (before in "KR" and after != "P")


def _distances(letters, pattern, ways, circular, mismatches):
    unrolled = letters + letters if circular else letters
    ends = {len(letters), len(letters.removesuffix("*"))}
    least = {}
    for start in range(min(1, len(letters)) if pattern.startswith("<") else len(letters)):
        for sets, must_be_last in ways:
            end = start + len(sets)
            if (
                len(sets) > len(letters)
                or end > len(unrolled)
                or (must_be_last and end not in ends)
            ):
                continue
            piece = unrolled[start:end]
            if "-" not in piece and "." not in piece:
                distance = len(piece) - sum(map(set.__contains__, sets, piece))
                if distance <= least.get((start, end), mismatches):
                    least[start, end] = distance
    return sorted(least.items())


def locate(records, circular, pattern, mismatches=0, i_equals_l=False, tryptic=False, best=False):
    """Return (name, start, end, distance) in the order of rows."""
    ways, hits = layouts(pattern, i_equals_l), []
    for name, written in records.items():
        letters = written.decode().upper()
        for (start, end), distance in _distances(letters, pattern, ways, circular, mismatches):
            if not tryptic or all(_is_cut(letters, offset, circular) for offset in (start, end)):
                hits.append((name, start, end, distance))
    least = min((hit[3] for hit in hits), default=0)
    return [hit for hit in hits if not best or hit[3] == least]
