"""Scored search by full dynamic programming from every start, in scores and with no pruning."""

import itertools
import math
import re

import numpy as np
from scoring_matrices import ScoringMatrix

NONE = -(10**12)
CODES = dict(
    zip(
        "ACGTRYKMSWBDHVN",
        [
            "A",
            "C",
            "G",
            "T",
            "AG",
            "CT",
            "GT",
            "AC",
            "CG",
            "AT",
            "CGT",
            "AGT",
            "ACT",
            "ACG",
            "ACGT",
        ],
        strict=True,
    )
)
_COMPLEMENTS = str.maketrans("ACGTRYKMBVDH", "TGCAYRMKVBHD")


def reverse_complement(letters):
    return letters.translate(_COMPLEMENTS)[::-1]


def by_matrix(name):
    matrix = ScoringMatrix.from_name(name)
    known = {letter: letter for letter in matrix.alphabet}
    return lambda query, text: int(matrix[known.get(query, "X"), known.get(text, "X")])


def by_pair(match, mismatch):
    return lambda query, text: match if text in CODES[query] else mismatch


def stretches(letters, alphabet, circular):
    """Return a row for each start: what can be matched from there, padded with zeros."""
    letters = letters.upper()
    text = re.sub(b"[^ACGT]" if alphabet == "dna" else b"[-.]", b"\0", letters)
    text += text if circular else bytes(len(text))
    rows = np.array([list(text[at : at + len(letters)]) for at in range(len(letters))], np.uint8)
    return np.where(np.logical_and.accumulate(rows > 0, axis=-1), rows, 0)


def _table(score, letters):
    table = np.full(256, NONE)
    for letter in letters:
        table[ord(letter)] = score(letter)
    return table


def _keep_better(best, ends, scores, length):
    ends[scores > best], best[:] = length, np.maximum(best, scores)


def gotoh(query, rows, score, gap_open, gap_extend):
    """Return each row's best score, and the least length that has it. Both ends are paired."""
    letters = {chr(each) for each in np.unique(rows) if each}
    tables = [_table(lambda letter, own=own: score(own, letter), letters) for own in query]
    gap = lambda length: gap_open + gap_extend * length if length else 0  # noqa: E731
    count, size = len(rows), len(query)
    best, ends = np.full(count, NONE), np.zeros(count, int)
    anyhow = [np.full(count, -gap(row)) for row in range(size + 1)]
    across = [np.full(count, NONE)] * (size + 1)
    longest = size + sum(max(0, table.max()) for table in tables) // gap_extend
    for length in range(1, min(rows.shape[1], longest) + 1):
        before, anyhow, down = anyhow, [np.full(count, NONE)], np.full(count, NONE)
        for row in range(1, size + 1):
            paired = before[row - 1] + tables[row - 1][rows[:, length - 1]]
            if length > 1:
                across[row] = np.maximum(across[row], before[row] - gap_open) - gap_extend
                across[row] = np.where(rows[:, length - 1], across[row], NONE)
            down = np.maximum(down, anyhow[-1] - gap_open) - gap_extend
            anyhow.append(np.maximum(np.maximum(paired, across[row]), down))
            _keep_better(best, ends, paired - gap(size - row), length)
    return best, ends


def viterbi(emit, moves, rows):
    """emit[k] maps a byte to its score in node k + 1, and moves[k] has HMMER's seven by name."""
    count, size = len(rows), len(emit)
    never, best, ends = np.full(count, NONE), np.full(count, NONE), np.zeros(count, int)
    skipped = [0, *itertools.accumulate([moves[0]["MD"], *(m["DD"] for m in moves[1:size])])]
    entry = [moves[0]["MM"], *(skipped[k] + moves[k]["DM"] for k in range(1, size))]
    last = skipped[size] + moves[size]["DM"]
    leave = [moves[k]["MD"] + last - skipped[k + 1] for k in range(1, size)] + [moves[size]["MM"]]
    match, insert, delete = ([never] * (size + 1) for _ in range(3))
    for length in range(1, rows.shape[1] + 1):
        column, old = rows[:, length - 1], (match, insert, delete)
        match, insert, delete = [never], [never], [never]
        for k in range(1, size + 1):
            came = [old[i][k - 1] + moves[k - 1][name] for i, name in enumerate(("MM", "IM", "DM"))]
            match.append((entry[k - 1] if length == 1 else np.max(came, 0)) + emit[k - 1][column])
            stay = np.maximum(old[0][k] + moves[k]["MI"], old[1][k] + moves[k]["II"])
            insert.append(np.where(column, stay, NONE))
            skip = np.maximum(match[k - 1] + moves[k - 1]["MD"], delete[k - 1] + moves[k - 1]["DD"])
            delete.append(skip)
            _keep_better(best, ends, match[k] + leave[k - 1], length)
    return best, ends


def millibits(odds):
    return round(1000 * math.log2(odds)) if odds else NONE


def profile_scores(hmm, letters):
    from pyhmmer.plan7 import Background

    background = dict(zip(letters, Background(hmm.alphabet).residue_frequencies, strict=True))
    meanings = {letter: letter for letter in letters}
    if len(letters) == 20:
        meanings |= {"X": letters, "Z": "EQ", "B": "DN", "J": "IL", "U": "C", "O": "K"}
    emit = []
    for row in np.array(hmm.match_emissions)[1:].tolist():
        bits = {k: math.log2(p / background[k]) for k, p in zip(letters, row, strict=True)}

        def mean(letter, bits=bits):
            own = meanings[letter]
            weights = [background[each] for each in own]
            return round(1000 * np.average([bits[each] for each in own], weights=weights))

        emit.append(_table(mean, meanings))
    chances = np.array(hmm.transition_probabilities).tolist()
    chances[0][0], chances[-1][0], chances[-1][5] = 1 - chances[0][2], 1, 1
    names = "MM", "MI", "MD", "IM", "II", "DM", "DD"
    return emit, [dict(zip(names, map(millibits, row), strict=True)) for row in chances]


def hits_of(records, alphabet, circular, searches, least):
    """searches has a function for each strand. Return sequence, start, end, strand and score."""
    found = []
    for name, letters in records.items():
        rows, own = stretches(letters, alphabet, circular), []
        for strand, search in searches.items() if letters else ():
            best, ends = search(rows)
            own += [(at, strand, at + ends[at], best[at]) for at in np.flatnonzero(best >= least)]
        found += [(name, start, end, strand, score) for start, strand, end, score in sorted(own)]
    return found


def collapsed(hits):
    kept = []
    for hit in sorted(hits, key=lambda hit: (-hit[4], hit[1])):
        rivals = (each for each in kept if (each[0], each[3]) == (hit[0], hit[3]))
        if not any(each[1] < hit[2] and hit[1] < each[2] for each in rivals):
            kept.append(hit)
    return [hit for hit in hits if hit in set(kept)]


def rescored(query, text, cigar, score, gap_open, gap_extend):
    """Return the score of a CIGAR, and its operations, having checked that it spans both."""
    above, below, total, operations = iter(query), iter(text), 0, ""
    for count, kind in re.findall(r"(\d+)([=XID])", cigar):
        total -= (gap_open + int(count) * gap_extend) * (kind in "ID")
        operations += kind * int(count)
        for _ in range(int(count)):
            pair = next(above) if kind != "D" else "", next(below) if kind != "I" else ""
            total += score(*pair) if kind in "=X" else 0
    assert (list(above), list(below)) == ([], [])
    return total, operations
