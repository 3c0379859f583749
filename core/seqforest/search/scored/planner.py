"""At the router: for each model, a walk of the whole, walks of its pieces, or a scan.

If pieces share out slack + 1 credits, then in every hit some piece loses less than its credits.
What a walk costs in random text is estimated by following one path of each kind, which stands for
all like it (Chen, 1992). Paths are alike if their losses are, and if both or neither can insert.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqforest.arrays import F64, I32, I64
from seqforest.index.manifest import Manifest
from seqforest.intrinsics import signed
from seqforest.jit import inlined, kernel, routine
from seqforest.search import limits
from seqforest.search.scored.columns import (
    ACCEPTED,
    ALIVE,
    COLUMN_CELLS,
    MAX_NODES,
    advance,
    band_cells,
    begin,
    least_loss,
)
from seqforest.search.scored.models import (
    DD,
    DM,
    ID,
    LETTERS,
    LOST,
    MD,
    MI,
    MM,
    Models,
    common_codes,
    models_of,
)
from seqforest.search.scored.scan import is_narrow
from seqforest.search.scored.walk import MAX_DEPTH, dense_depth
from seqforest.search.view import lookup_weight

# Prices in nanoseconds: a cell of a walk or of the exact pass, a leap to a page, a leaf that is
# followed into the text, and a symbol that is unpacked for a scan.
_CELL, _SEEK, _LEAF, _UNPACKING = 5.0, 500.0, 150.0, 1.0
_KINDS = 12
_SHORTEST_PIECE = 3


class _World(NamedTuple):
    symbols: float
    dense: int
    # What a walk of all segments costs, against one of the largest.
    weight: float
    letters: I64
    lane_nanoseconds: float
    longest_piece: int


class _Sample(NamedTuple):
    # For each kind at two depths in turn, one column, and how many strings it stands for.
    columns: I32
    strings: F64


class Plan(NamedTuple):
    # For each model: its pieces, or 0 for a scan; its cost in nanoseconds; the share of positions
    # that are expected to have a hit, or 0 if that is not known.
    cuts: I64
    costs: F64
    shares: F64
    pieces: Models
    # For each piece: its model, and the least and the most symbols of a hit before it.
    links: I64


@routine
def _cut(table: I32, first: int, stop: int, slack: int, out: I32) -> None:
    """Copy nodes first + 1 to stop as a model that may begin and end in the middle of a gap."""
    for row in range(stop - first + 1):
        for cell in range(table.shape[1]):
            out[row, cell] = min(table[first + row, cell], slack + 1)
    if first:
        out[0, MM], out[0, MD] = 0, min(out[0, MD], out[0, ID], out[0, DD])
        out[0, MI] = slack + 1
    if stop < len(table) - 1:
        for move in range(LETTERS):
            out[stop - first, move] = 0 if move in (MM, DM) else slack + 1


@inlined
def _copy(columns: I32, source: int, target: int) -> None:
    for cell in range(COLUMN_CELLS):
        columns[target, cell] = columns[source, cell]


@routine
def _estimate(table: I32, slack: int, world: _World, sample: _Sample) -> tuple[float, float]:
    """Return the cost of a walk, and the share of the positions that it accepts."""
    columns, strings = sample
    if begin(table, slack, columns, signed(0)) == ACCEPTED:
        return np.inf, 1.0
    for kind in range(_KINDS):
        strings[kind] = kind == 0
    letters, seed = len(world.letters), signed(1)
    # The chance of each string of the depth reached, and of all that live.
    pool, chance, living, accepted, cost = 0, 1.0, 1.0, 0.0, 0.0
    for depth in range(1, MAX_DEPTH + 1):
        other, alive, done, stepping = _KINDS - pool, 0.0, 0.0, 0.0
        for kind in range(other, other + _KINDS):
            strings[kind] = 0.0
        for path in range(pool, pool + _KINDS):
            for letter in world.letters[: letters if strings[path] else 0]:
                stepping += strings[path] * _CELL * (band_cells(columns, path) + 2)
                fate = advance(table, slack, columns, path, 2 * _KINDS, letter)
                done += strings[path] * (fate == ACCEPTED)
                if fate == ALIVE:
                    loss, can_insert = least_loss(columns, 2 * _KINDS, slack)
                    kind = other + 2 * (loss * (_KINDS // 2) // (slack + 1)) + can_insert
                    strings[kind] += strings[path]
                    alive, seed = alive + strings[path], (seed * 1103515245 + 12345) & 0x7FFFFFFF
                    if strings[kind] * seed <= strings[path] * 0x7FFFFFFF:
                        _copy(columns, 2 * _KINDS, kind)
        pool, chance = other, chance / letters
        # The share of the strings of this depth that occur.
        occurring = min(1.0, world.symbols * chance)
        if depth <= world.dense:
            cost += stepping + _SEEK * (done + alive * (depth == world.dense))
        else:
            cost += occurring * (stepping + _LEAF * living / chance * (depth <= world.dense + 2))
        accepted, living = accepted + done * chance, alive * chance
        if not alive or (depth > world.dense and world.symbols * living < 0.01):
            break
    return cost * world.weight, accepted + living


@inlined
def _piece(number: int, count: int, nodes: int, slack: int) -> tuple[int, int, int]:
    """Return a piece's bounds and its slack, which is -1 if it has no credit."""
    credits = (number + 1) * (slack + 1) // count - number * (slack + 1) // count
    return number * nodes // count, (number + 1) * nodes // count, credits - 1


@routine
def _mean_loss(table: I32, letters: I64) -> float:
    """Return what random text loses on the path without gaps."""
    total = 0.0
    for row in range(len(table)):
        total += table[row, MM]
        for letter in letters[: len(letters) if row else 0]:
            total += table[row, LETTERS + letter] / len(letters)
    return total


@kernel
def _choose(models: Models, world: _World, sample: _Sample, spare: I32, plan: Plan) -> None:
    for model in range(len(models.slacks)):
        table = models.table[models.firsts[model] : models.firsts[model + 1]]
        nodes, slack, span = len(table) - 1, models.slacks[model], models.spans[model]
        rows = min(nodes, 3 + 1.8 * slack / models.typical[model])
        scanning = (rows + 3) * world.lane_nanoseconds * (1 if is_narrow(nodes, slack) else 2)
        cheapest = world.symbols * (scanning + _UNPACKING / len(models.slacks))
        count, spent = -(-nodes // world.longest_piece), 0.0
        while slack >= 0 and (count == 1 or count * _SHORTEST_PIECE <= nodes) and spent < cheapest:
            cost, each = 0.0, _LEAF + span * rows * _CELL
            if count > 1:
                each = _SEEK + (3 * span - 2 * nodes) * (scanning + _UNPACKING)
            for number in range(count):
                first, stop, own = _piece(number, count, nodes, slack)
                if own >= 0 and cost < cheapest:
                    _cut(table, first, stop, own, spare)
                    walking, share = _estimate(spare[: stop - first + 1], own, world, sample)
                    cost += walking + world.symbols * share * each
                    spent += 10 * _KINDS * len(world.letters) * (stop - first)
                    if count == 1 and walking < np.inf:
                        plan.shares[model] = share
            if cost < cheapest:
                plan.cuts[model], cheapest = count, cost
            count += max(1, count // 3)
        plan.costs[model] = cheapest
        if nodes > MAX_NODES and _mean_loss(table, world.letters) <= slack:
            plan.shares[model] = 0.5


@kernel
def _write_pieces(models: Models, cuts: I64, table: I32, numbers: I64) -> int:
    """For each piece, numbers takes the row after its last, its slack and its three links."""
    count = row = 0
    for model in range(len(cuts)):
        own = models.table[models.firsts[model] : models.firsts[model + 1]]
        nodes, slack, deleting = len(own) - 1, models.slacks[model], LOST
        for node in range(nodes):
            deleting = min(deleting, own[node, MD], own[node, ID], own[node, DD])
        for number in range(cuts[model]):
            first, stop, share = _piece(number, cuts[model], nodes, slack)
            if share >= 0:
                _cut(own, first, stop, share, table[row:])
                row += stop - first + 1
                numbers[0, count], numbers[1, count], numbers[2, count] = row, share, model
                numbers[3, count] = max(0, first - slack // deleting) if deleting else 0
                numbers[4, count] = first + models.spans[model] - nodes if first else 0
                count += 1
    return count


def make_plan(models: Models, manifest: Manifest) -> Plan:
    extents, letters = [each.extent for each in manifest.segments], common_codes(manifest.alphabet)
    world = _World(
        float(sum(extents)),
        dense_depth(max(extents, default=1), len(letters)),
        lookup_weight(manifest),
        letters,
        float(limits.LANE_NANOSECONDS),
        min(MAX_NODES, limits.PIECE_NODES),
    )
    count, width = len(models.slacks), models.table.shape[1]
    plan = Plan(np.zeros(count, np.int64), np.zeros(count), np.zeros(count), models, models.firsts)
    sample = _Sample(np.empty((2 * _KINDS + 1, COLUMN_CELLS), np.int32), np.empty(2 * _KINDS))
    _choose(models, world, sample, np.empty((MAX_NODES + 1, width), np.int32), plan)
    most = int(plan.cuts.sum())
    table = np.empty((len(models.table) + most, width), np.int32)
    numbers = np.empty((5, most), np.int64)
    numbers = numbers[:, : _write_pieces(models, plan.cuts, table, numbers)]
    firsts, ones = np.append(0, numbers[0]), np.ones_like(numbers[0])
    pieces = models_of(table[: firsts[-1]], firsts, numbers[1], ones, ones)
    return plan._replace(pieces=pieces, links=numbers[2:])
