"""Vectors of 32 unsigned losses that saturate, of 8 or 16 bits each. Only kernels can use them."""

from collections.abc import Callable
from typing import Any, TypeAlias, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from seqforest.arrays import U32, Array
from seqforest.intrinsics import broadcast

LANES = 32
Lanes: TypeAlias = Any

_I8, _I32, _I64 = (ir.IntType(bits) for bits in (8, 32, 64))
_BYTES = ir.VectorType(_I8, LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, bits: int) -> None:
        self.vector = ir.VectorType(ir.IntType(bits), LANES)
        super().__init__(f"lanes{bits}")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, kind.vector)


def _call(builder: Any, name: str, left: Any, right: Any) -> Any:
    kind = ir.FunctionType(left.type, [left.type, right.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [left, right])


def _pointer(context: Any, builder: Any, array_type: Any, place: Any, to: Any) -> Any:
    """Return the address of a vector that starts at an array and index, checked if bounds are."""
    array, index = context.make_array(array_type)(context, builder, place[0]), place[1]
    if context.enable_boundscheck:
        items = to.count * to.element.width // array_type.dtype.bitwidth
        for end in (index, builder.add(index, _I64(items - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    return builder.bitcast(builder.gep(array.data, [index]), to.as_pointer())


def _load(typing_context: Any, array: Any, index: Any) -> Any:
    kind = _LanesType(array.dtype.bitwidth)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, array, arguments, kind.vector), align=1)

    return kind(array, types.int64), generate


def _store(typing_context: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _pointer(context, builder, array, arguments[:2], lanes.vector)
        builder.store(arguments[2], address, align=1)

    return types.void(array, types.int64, lanes), generate


def _spread(typing_context: Any, like: Any, word: Any) -> Any:
    words = ir.VectorType(_I32, like.vector.element.width)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(broadcast(builder, words, arguments[1]), like.vector)

    return like(like, types.uint32), generate


def _pairwise(operation: str) -> Callable[[Lanes, Lanes], Lanes]:
    def apply(typing_context: Any, left: Any, right: Any) -> Any:
        name = f"llvm.{operation}.v{LANES}i{left.vector.element.width}"

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _call(builder, name, *arguments)

        return left(left, left), generate

    return cast(Callable[[Lanes, Lanes], Lanes], intrinsic(apply))


def _at_most(typing_context: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(builder.bitcast(builder.icmp_unsigned("<=", *arguments), _I32), _I64)

    return types.int64(left, left), generate


def _shuffled(builder: Any, address: Any, letters: Any) -> Any:
    """Look up in each half of the table. AVX2 gives 0 for an index whose top bit is set."""
    half, found = ir.VectorType(_I8, 16), _BYTES([0] * LANES)
    twice = ir.VectorType(_I32, LANES)([lane % 16 for lane in range(LANES)])
    for number, shift in enumerate((0x70, -16)):
        start = builder.gep(builder.bitcast(address, half.as_pointer()), [_I64(number)])
        entries = builder.load(start, align=1)
        indices = builder.add(letters, _BYTES([shift] * LANES))
        table = builder.shuffle_vector(entries, entries, twice)
        found = builder.or_(found, _call(builder, "llvm.x86.avx2.pshuf.b", table, indices))
    return found


def _gathered(builder: Any, address: Any, letters: Any) -> Any:
    first, found = builder.bitcast(address, _I8.as_pointer()), _BYTES(None)
    for lane in map(_I32, range(LANES)):
        letter = builder.zext(builder.extract_element(letters, lane), _I64)
        found = builder.insert_element(found, builder.load(builder.gep(first, [letter])), lane)
    return found


def _look_up(typing_context: Any, like: Any, table: Any, index: Any, letters: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _pointer(context, builder, table, arguments[1:3], _BYTES)
        _, processor, features = context.codegen().magic_tuple()
        has_shuffle = "+avx2" in features if features else processor in ("x86-64-v3", "x86-64-v4")
        found = (_shuffled if has_shuffle else _gathered)(builder, address, arguments[3])
        return found if like.vector == _BYTES else builder.zext(found, like.vector)

    return like(like, table, types.int64, letters), generate


load = cast(Callable[[Array, int], Lanes], intrinsic(_load))
store = cast(Callable[[Array, int, Lanes], None], intrinsic(_store))
# Repeat 32 bits across a vector of the first argument's type.
spread = cast(Callable[[Lanes, Any], Lanes], intrinsic(_spread))
plus = _pairwise("uadd.sat")
least = _pairwise("umin")
# Set bit i if lane i of the first is at most that of the second.
at_most = cast(Callable[[Lanes, Lanes], int], intrinsic(_at_most))
# Give each lane the byte that its letter, below 32, picks from those at table[index].
look_up = cast(Callable[[Lanes, U32, int, Lanes], Lanes], intrinsic(_look_up))
