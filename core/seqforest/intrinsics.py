"""Machine instructions that numba does not expose. Only kernels can call them."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from seqforest.arrays import U8, U64, Array

_I1, _I8, _I32, _I64 = (ir.IntType(bits) for bits in (1, 8, 32, 64))
VECTOR_WORDS = 4


def broadcast(builder: Any, vector: Any, value: Any) -> Any:
    """Generate a vector with the value in every lane."""
    first = builder.insert_element(vector(None), value, _I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_I32, vector.count)(None))


def _funnel_shift(builder: Any, high: Any, low: Any, offsets: Any) -> Any:
    vector = high.type
    kind, name = ir.FunctionType(vector, [vector] * 3), f"llvm.fshl.v{vector.count}i64"
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, [high, low, offsets])


def _element(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    """Return the address of array[index], as a pointer to kind."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), kind.as_pointer())


def _word_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Return the address of eight bytes, checking both ends under NUMBA_BOUNDSCHECK."""
    if context.enable_boundscheck:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        for index in (arguments[1], builder.add(arguments[1], _I64(7))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return _element(context, builder, signature, arguments, _I64)


def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _element(context, builder, signature, arguments, _I8)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _I32(0), _I32(3), _I32(1)])  # read, keep, data

    return types.void(array, types.int64), generate


def _load_word(typing_context: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_word_at(context, builder, signature, arguments), align=1)

    return types.uint64(array, types.int64), generate


def _store_word(typing_context: Any, array: Any, offset: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _word_at(context, builder, signature, arguments), align=1)

    return types.void(array, types.int64, types.uint64), generate


def _leading_zeros(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], _I1(0))

    return types.int64(types.uint64), generate


def _trailing_zeros(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], _I1(0))

    return types.int64(types.uint64), generate


def _first_unequal(typing_context: Any, words: Any, left: Any, right: Any) -> Any:
    vector = ir.VectorType(_I64, VECTOR_WORDS)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])

        def windows(bit: Any) -> Any:
            first = builder.ashr(bit, _I64(6))
            if context.enable_boundscheck:
                last = builder.add(first, _I64(VECTOR_WORDS))
                cgutils.do_boundscheck(context, builder, last, array.nitems)
            places = (builder.gep(array.data, [builder.add(first, _I64(i))]) for i in (0, 1))
            halves = [
                builder.load(builder.bitcast(at, vector.as_pointer()), align=8) for at in places
            ]
            return _funnel_shift(builder, halves[0], halves[1], broadcast(builder, vector, bit))

        unequal = builder.icmp_unsigned("!=", windows(arguments[1]), windows(arguments[2]))
        lanes = builder.bitcast(unequal, ir.IntType(VECTOR_WORDS))
        return builder.zext(builder.cttz(lanes, _I1(0)), _I64)

    return types.int64(words, types.int64, types.int64), generate


def _count_ones(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


def _windows_in_range(
    typing_context: Any, high: Any, low: Any, step: Any, first: Any, spread: Any
) -> Any:
    vector = ir.VectorType(_I64, 32)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        high, low, step, first, spread = (broadcast(builder, vector, value) for value in arguments)
        windows = _funnel_shift(builder, high, low, builder.mul(step, vector(list(range(32)))))
        inside = builder.icmp_unsigned("<=", builder.sub(windows, first), spread)
        return builder.zext(builder.bitcast(inside, _I32), _I64)

    word = types.uint64
    return word(word, word, types.int64, word, word), generate


# Start loading array[index] into the cache. Any index is safe: a prefetch never faults.
prefetch = cast(Callable[[Array, int], None], intrinsic(_prefetch))
# Read or write eight bytes, little-endian, at any byte offset.
load_word = cast(Callable[[U8, int], np.uint64], intrinsic(_load_word))
store_word = cast(Callable[[U8, int, np.uint64], None], intrinsic(_store_word))
# Both give 64 for a zero word.
leading_zeros = cast(Callable[[np.uint64], int], intrinsic(_leading_zeros))
trailing_zeros = cast(Callable[[np.uint64], int], intrinsic(_trailing_zeros))
# Compare VECTOR_WORDS windows of 64 bits from two bit offsets on, and count the equal ones before
# the first that is not.
first_unequal = cast(Callable[[U64, int, int], int], intrinsic(_first_unequal))
# Take the 64 bits at offset i * step, modulo 64, of high and low together, for i below 32. Set
# bit i of the result if they lie in [first, first + spread].
windows_in_range = cast(
    Callable[[np.uint64, np.uint64, int, np.uint64, np.uint64], np.uint64],
    intrinsic(_windows_in_range),
)
count_ones = cast(Callable[[np.uint64], int], intrinsic(_count_ones))
# numba gives a float for arithmetic on one signed and one unsigned word, so kernels convert.
signed = cast(Callable[[Any], int], np.int64)
# An unsigned index also spares the test for one that counts from the end.
unsigned = cast(Callable[[Any], np.uint64], np.uint64)
