"""Sorting distinct 64-bit words: radix passes, finished by sorting networks in vector registers.

NumPy's own vectorised sort cannot be called from a kernel. Its partition step also relies on
compressing stores, which AMD's Zen 4 runs so slowly that it takes ten times as long as this.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from seqforest.arrays import I32, I64, U64
from seqforest.intrinsics import broadcast, leading_zeros, signed, unsigned
from seqforest.jit import inlined, kernel, routine

_NETWORK_SIZE = 32
# Larger stretches are first split in place, so that the scratch space stays small and cached.
_RADIX_SIZE = 1 << 17
_RADIX_BITS = 12
_MIX = np.uint64(0x9E3779B97F4A7C15)


class SortSpace(NamedTuple):
    """Scratch space for one thread."""

    words: U64
    bins: I32
    # Stretches that wait their turn.
    pending: I64


def sort_space(most_words: int = _RADIX_SIZE) -> SortSpace:
    size = min(most_words, _RADIX_SIZE)
    bins = np.empty(min(size, 1 << _RADIX_BITS) + 1, np.int32)
    # Waiting stretches are disjoint and too long for a network, or halves of an in-place split.
    return SortSpace(
        np.empty(size, np.uint64), bins, np.empty((size // _NETWORK_SIZE + 64, 2), np.int64)
    )


def _bitonic_network(lanes: int) -> Callable[[U64, U64, int, int], None]:
    """Make an intrinsic that sorts source[start:start + count] into target, for count <= lanes."""
    word, index = ir.IntType(64), ir.IntType(32)
    vector, mask = ir.VectorType(word, lanes), ir.VectorType(ir.IntType(1), lanes)

    def indices(values: Any) -> Any:
        return ir.Constant(ir.VectorType(index, lanes), list(values))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def call(name: str, result: Any, *operands: Any) -> Any:
            kind = ir.FunctionType(result, [operand.type for operand in operands])
            return builder.call(
                cgutils.get_or_insert_function(builder.module, kind, name), operands
            )

        def address(which: int) -> Any:
            array = context.make_array(signature.args[which])(context, builder, arguments[which])
            if context.enable_boundscheck:
                last = builder.sub(builder.add(arguments[2], arguments[3]), word(1))
                cgutils.do_boundscheck(context, builder, last, array.nitems)
            return builder.bitcast(builder.gep(array.data, [arguments[2]]), vector.as_pointer())

        count = broadcast(builder, vector, arguments[3])
        used = builder.icmp_signed("<", vector(list(range(lanes))), count)
        kind = f"v{lanes}i64"
        # The unused lanes hold the greatest word, and so stay at the end.
        padding = vector([-1] * lanes)
        words = call(f"llvm.masked.load.{kind}.p0", vector, address(0), index(8), used, padding)
        for size in (2 << level for level in range(lanes.bit_length() - 1)):
            for flip in (size - 1, *(size >> shift for shift in range(2, size.bit_length()))):
                partners = builder.shuffle_vector(
                    words, words, indices(i ^ flip for i in range(lanes))
                )
                least = call(f"llvm.umin.{kind}", vector, words, partners)
                greatest = call(f"llvm.umax.{kind}", vector, words, partners)
                words = builder.select(
                    mask([int(i < i ^ flip) for i in range(lanes)]), least, greatest
                )
        call(f"llvm.masked.store.{kind}.p0", ir.VoidType(), words, address(1), index(8), used)

    def network(typing_context: Any, source: Any, target: Any, start: Any, count: Any) -> Any:
        return types.void(source, target, types.int64, types.int64), generate

    network.__name__ = f"network_{lanes}"
    return cast(Callable[[U64, U64, int, int], None], intrinsic(network))


_sort_8, _sort_32 = _bitonic_network(8), _bitonic_network(_NETWORK_SIZE)


@inlined
def scattered(start: int, stop: int, salt: int) -> int:
    """Pick a place in [start, stop) that periodic input cannot foresee."""
    mixed = (unsigned(start * 3 + salt) * _MIX + unsigned(stop)) * _MIX
    return start + signed(((mixed >> 34) * unsigned(stop - start)) >> 30)


@inlined
def _split(words: U64, start: int, stop: int) -> int:
    """Partition in place by Lomuto's scheme without a branch. Return the pivot's place."""
    a, b, c = scattered(start, stop, 0), scattered(start, stop, 1), scattered(start, stop, 2)
    if words[b] < words[a]:
        a, b = b, a
    if words[c] < words[b]:
        b = a if words[c] < words[a] else c
    pivot, words[b] = words[b], words[stop - 1]
    split = unsigned(start)
    for i in range(start, stop - 1):
        word = words[unsigned(i)]
        words[unsigned(i)], words[split] = words[split], word
        split += unsigned(word < pivot)
    words[stop - 1], words[split] = words[split], pivot
    return signed(split)


@inlined
def _radix_pass(words: U64, start: int, space: SortSpace, waiting: int) -> int:
    """Bin a stretch by its highest varying bits. Finish the small bins, and queue the others.

    words is the stretch alone, and start its offset in the whole.
    """
    least = greatest = words[0]
    disorder = 0
    for i in range(len(words) - 1):
        least, greatest = min(least, words[i + 1]), max(greatest, words[i + 1])
        disorder += words[i] > words[i + 1]
    if not disorder:
        return waiting
    bits = min(_RADIX_BITS, 62 - leading_zeros(unsigned(len(words))))
    shift = max(0, 64 - leading_zeros(greatest - least) - bits)
    bins, spare = space.bins[: signed((greatest - least) >> shift) + 1], space.words
    for i in range(len(bins)):
        bins[i] = 0
    for i in range(len(words)):
        bins[(words[i] - least) >> shift] += 1
    total = 0
    for i in range(len(bins)):
        bins[i], total = total, total + bins[i]
    for i in range(len(words)):
        chosen = (words[i] - least) >> shift
        spare[np.uint32(bins[chosen])] = words[i]
        bins[chosen] += 1
    # Each bin now holds its end. Neighbours share a network while they fit in one.
    first = last = 0
    for i in range(len(bins)):
        end = signed(bins[i])
        if end - first > _NETWORK_SIZE:
            if first < last:
                _sort_32(spare, words, first, last - first)
            first = last
            if end - first > _NETWORK_SIZE:
                for j in range(first, end):
                    words[unsigned(j)] = spare[unsigned(j)]
                space.pending[waiting, 0], space.pending[waiting, 1] = start + first, start + end
                first, waiting = end, waiting + 1
        last = end
    if first < last:
        _sort_32(spare, words, first, last - first)
    return waiting


@routine
def _sort_long(words: U64, start: int, stop: int, space: SortSpace) -> None:
    waiting = 0
    while True:
        while stop - start > len(space.words):
            split = _split(words, start, stop)
            if split - start < stop - split:
                space.pending[waiting, 0], space.pending[waiting, 1], stop = split + 1, stop, split
            else:
                space.pending[waiting, 0], space.pending[waiting, 1], start = (
                    start,
                    split,
                    split + 1,
                )
            waiting += 1
        if stop - start > _NETWORK_SIZE:
            waiting = _radix_pass(words[start:stop], start, space, waiting)
        elif start < stop:
            _sort_32(words, words, start, stop - start)
        if not waiting:
            return
        waiting -= 1
        start, stop = space.pending[waiting, 0], space.pending[waiting, 1]


@inlined
def sort_stretch(words: U64, start: int, stop: int, space: SortSpace) -> None:
    """Sort words[start:stop], which is not empty."""
    if stop - start <= 8:
        _sort_8(words, words, start, stop - start)
    else:
        _sort_long(words, start, stop, space)


@kernel
def _sort_all(words: U64, space: SortSpace) -> None:
    sort_stretch(words, signed(0), len(words), space)


def sort_words(words: U64) -> None:
    """Sort a contiguous array in place."""
    if len(words) <= 256:
        words.sort()
    else:
        _sort_all(words, sort_space(len(words)))
