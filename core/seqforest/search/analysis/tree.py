"""At the router: the nodes of the suffix tree below a prefix, a level at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, Labels, offsets_of
from seqforest.errors import InvalidQueryError
from seqforest.findings import Findings
from seqforest.questions import Tree
from seqforest.search import limits
from seqforest.search.analysis.branching import (
    BRANCHES,
    COLUMNS,
    DEPTHS,
    FIRST,
    LAST,
    LEAVES,
    NODE,
    SYMBOL,
)
from seqforest.search.analysis.rows import firsts_of, in_blocks
from seqforest.search.analysis.work import Work
from seqforest.search.call import Frame, Task
from seqforest.search.letters import fetch_letters
from seqforest.search.probes import batches, encode, malformed, route
from seqforest.sequences.queries import as_queries, batch_bounds

# The router adds this column to a stretch.
_SHARD = COLUMNS


class _Level(NamedTuple):
    """Nodes in suffix order."""

    parents: I64
    # Where the letters of the edge above each node lie, and the depth at which they begin.
    positions: I64
    above: I64
    depths: I64
    leaves: I64


def _ask(work: Work, frames: list[tuple[int, Frame]]) -> I64:
    parts, count = [np.empty((COLUMNS + 1, 0), np.int64)], 0
    for shard, frame in frames:
        for reply in work.catalog.ask(work.call, shard, Task(BRANCHES, frame)):
            rows = reply["stretches"].reshape(-1, COLUMNS).T
            parts.append(np.concatenate([rows, np.full((1, rows.shape[1]), shard)]))
            _check_size((count := count + rows.shape[1]) // (4 * len(work.catalog.tables)))
    return np.concatenate(parts, axis=1)


def _check_size(nodes: int) -> None:
    if nodes > limits.MAX_TREE_NODES:
        raise InvalidQueryError(
            f"the walk has more than {limits.MAX_TREE_NODES:,} nodes, the limit. Ask for fewer "
            "levels, or give a longer prefix."
        )


def _root_frames(work: Work, prefix: str | bytes) -> list[tuple[int, Frame]]:
    if not prefix:
        return [(shard, {}) for shard in work.shards]
    query, alphabet, code = as_queries(prefix), work.catalog.alphabet, work.strands("forward")
    if cause := malformed(query.patterns[0], alphabet.codes.astype(np.int64), alphabet):
        raise InvalidQueryError(f"the prefix: {cause}")
    probes = encode(query, batches(query, code, alphabet)[0], code)
    return list(route(probes, code.bits, work.catalog.dividers))


def _level(work: Work, stretches: I64, parent_depths: I64) -> tuple[_Level, I64]:
    """Join stretches into nodes. Return those, and the stretches under the nodes' numbers."""
    stretches = stretches[:, np.lexsort(stretches[[SYMBOL, NODE]])]
    firsts = firsts_of(stretches[NODE], stretches[SYMBOL])
    parents, positions = stretches[NODE, firsts], stretches[FIRST, firsts]
    stretches[NODE] = np.arange(len(firsts)).repeat(np.diff(firsts, append=stretches.shape[1]))
    above, nodes = parent_depths[parents], np.tile(stretches[NODE], 2)
    # A node is as deep as one of its suffixes agrees with the first and last of every stretch.
    pairs = np.stack([positions[nodes], stretches[[FIRST, LAST]].ravel(), above[nodes]])
    names = ("one", "other", "known")
    tasks = (Task(DEPTHS, dict(zip(names, part, strict=True))) for part in in_blocks(pairs))
    shared = np.concatenate([frame["depths"] for frame in work.share_out(tasks)])
    depths = np.minimum.reduceat(shared.reshape(2, -1).min(axis=0), firsts)
    leaves = np.add.reduceat(stretches[LEAVES], firsts)
    return _Level(parents, positions + above, above, depths, leaves), stretches


def _branch(work: Work, stretches: I64, depths: I64) -> I64:
    stretches[SYMBOL] = depths[stretches[NODE]]
    frames = [
        (shard, {"stretches": part[: SYMBOL + 1].T.ravel()})
        for shard in work.shards
        for part in in_blocks(stretches.compress(stretches[_SHARD] == shard, axis=1))
    ]
    return _ask(work, frames)


def _preorder(levels: list[_Level]) -> I64:
    """Return the place of each node, level after level, in a walk that goes down first."""
    sizes = [np.ones_like(level.parents) for level in levels]
    for below in range(len(levels) - 1, 0, -1):
        np.add.at(sizes[below - 1], levels[below].parents, sizes[below])
    places = [np.zeros(1, np.int64)]
    for level, size in zip(levels[1:], sizes[1:], strict=True):
        before = offsets_of(size)[:-1]
        elder = before - before[level.parents.searchsorted(level.parents)]
        places.append(places[-1][level.parents] + 1 + elder)
    return np.concatenate(places)


def walk(work: Work, question: Tree) -> Iterator[Findings]:
    stretches, depths = _ask(work, _root_frames(work, question.prefix)), np.zeros(1, np.int64)
    levels: list[_Level] = []
    while stretches.size:
        level, stretches = _level(work, stretches, depths)
        levels.append(level)
        _check_size(sum(len(each.depths) for each in levels))
        if len(levels) > question.levels:
            break
        stretches = _branch(work, stretches, depths := level.depths)
        stretches = stretches.compress(stretches[SYMBOL] > 0, axis=1)
    if not levels:
        return
    numbers = np.arange(len(levels)).repeat([len(level.depths) for level in levels])
    nodes = np.concatenate([np.stack(level) for level in levels], axis=1)
    order = _preorder(levels).argsort()
    numbers, (_, positions, above, depths, leaves) = numbers[order], nodes[:, order]
    lengths = np.minimum(depths - above, question.preview)
    for start, stop in batch_bounds(offsets_of(lengths), limits.BLOCK_ROWS, limits.DETAIL_BYTES):
        rows = slice(start, stop)
        labels = Labels.of(fetch_letters(work.catalog, work.call, positions[rows], lengths[rows]))
        counts = {"depth": depths[rows], "leaves": leaves[rows]}
        yield Findings({"level": numbers[rows], "label": labels, **counts})
