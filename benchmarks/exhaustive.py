"""Oracles for scored search: plain compiled scans of a whole text, with no index and no pruning."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

from benchmarks.data import AMINO_ACIDS, Letters

Item = TypeVar("Item")
Numbers = NDArray[np.int64]

CORES = len(os.sched_getaffinity(0))
NONE = -(1 << 28)
_DEGENERATE = {"B": "DN", "J": "IL", "Z": "EQ", "O": "K", "U": "C", "X": AMINO_ACIDS.decode()}


def on_all_cores(function: Callable[[Item], Numbers], items: Sequence[Item]) -> list[Numbers]:
    with ThreadPoolExecutor(CORES) as pool:
        return list(pool.map(function, items))


def _align(text: Letters, rows: Numbers, opening: int, extending: int, best: Numbers) -> None:
    """Gotoh's recurrences from the text's end back. rows[k] scores query letter k by byte."""
    size = len(rows)
    anyhow, across = np.empty(size + 1, np.int64), np.empty(size + 1, np.int64)
    for at in range(len(text) - 1, -1, -1):
        if at == len(text) - 1 or text[at + 1] == 0:
            anyhow[:], across[:] = -opening - extending * np.arange(size, -1, -1), NONE
        diagonal, above, down, top = 0, NONE, NONE, NONE
        for k in range(size - 1, -1, -1):
            paired, diagonal = diagonal + rows[k, text[at]], anyhow[k]
            across[k] = max(across[k], anyhow[k] - opening) - extending
            down = max(down, above - opening) - extending
            above = max(paired, across[k], down, -opening - extending * (size - k))
            anyhow[k], top = above, max(top, paired - (opening + extending * k if k else 0))
        best[at] = top


def _viterbi(text: Letters, rows: Numbers, moves: Numbers, best: Numbers) -> None:
    """Each state's best score to the profile's end. moves[k] is MM MI MD IM II DM DD of node k."""
    size = len(rows)
    match, insert = np.full(size + 2, NONE), np.full(size + 2, NONE)
    entry, leave = np.empty(size + 1, np.int64), np.zeros(size + 1, np.int64)
    for k in range(1, size + 1):
        entry[k] = (
            moves[0, 2] + moves[1 : k - 1, 6].sum() + moves[k - 1, 5] if k > 1 else moves[0, 0]
        )
        leave[k] = moves[k, 2] + moves[k + 1 : size, 6].sum() if k < size else 0
    for at in range(len(text) - 1, -1, -1):
        onward, delete, top = NONE, NONE, NONE
        for k in range(size, 0, -1):
            own = moves[k]
            rest = max(leave[k], own[0] + onward, own[1] + insert[k], own[2] + delete)
            insert[k] = max(own[3] + onward, own[4] + insert[k], NONE) if text[at] else NONE
            delete, onward = max(own[5] + onward, own[6] + delete), match[k]
            match[k] = max(rest + rows[k - 1, text[at]], NONE)
            top = max(top, entry[k] + match[k])
        best[at] = top


def _weigh(text: Letters, rows: Numbers, least: int, starts: Numbers) -> int:
    count = 0
    for at in range(len(text) - len(rows) + 1):
        score = 0
        for k in range(len(rows)):
            score += rows[k, text[np.uint64(at + k)]]
        if score >= least:
            starts[count] = at
            count += 1
    return count


align, viterbi, weigh = (numba.njit(nogil=True)(each) for each in (_align, _viterbi, _weigh))


def profile_scores(hmm: Any) -> tuple[Numbers, Numbers]:
    """Return a protein profile's emissions by byte and its moves, in thousandths of a bit."""
    from pyhmmer.plan7 import Background

    background = np.array(Background(hmm.alphabet).residue_frequencies, np.float64)
    bits = np.log2(np.array(hmm.match_emissions, np.float64)[1:] / background)
    rows = np.full((hmm.M, 256), NONE)
    for letter, meaning in ({each: each for each in AMINO_ACIDS.decode()} | _DEGENERATE).items():
        own = [AMINO_ACIDS.index(each) for each in meaning.encode()]
        rows[:, ord(letter)] = np.rint(1000 * np.average(bits[:, own], 1, background[own]))
    chances = np.array(hmm.transition_probabilities, np.float64)
    chances[0, 0] = 1 - chances[0, 2]
    return rows, np.rint(1000 * np.log2(chances.clip(1e-300))).astype(np.int64)
