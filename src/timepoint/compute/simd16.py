"""16-bit SIMD: vectors of integers for numba kernels, as `simd` has for floats.

Pointers are to uint16, and offsets count whole vectors. `add` wraps, so it also serves signed values.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from timepoint.compute.simd import CPU_FEATURES, emit_call, emit_splat

LANES, FULL = 16, 0xFFFF
_WORD = ir.IntType(16)
_VECTOR = ir.VectorType(_WORD, LANES)


class _Int16Type(types.Type):
    def __init__(self) -> None:
        super().__init__(name="vector(uint16)")


@register_model(_Int16Type)
class _Int16Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Int16Type) -> None:
        super().__init__(manager, vector, _VECTOR)


_INT16 = _Int16Type()


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _INT16(_INT16, _INT16), lambda _, builder, __, values: emit(builder, *values)

    return apply


def _emit_byte_products(builder: Any, unsigned: Any, signed: Any) -> Any:
    if "+avx2" in CPU_FEATURES:
        as_bytes = (
            builder.bitcast(value, ir.VectorType(ir.IntType(8), 2 * LANES)) for value in (unsigned, signed)
        )
        return emit_call(builder, "x86.avx2.pmadd.ub.sw", _VECTOR, *as_bytes)
    eight = _VECTOR(8)
    low = builder.mul(builder.and_(unsigned, _VECTOR(0xFF)), builder.ashr(builder.shl(signed, eight), eight))
    return builder.add(low, builder.mul(builder.lshr(unsigned, eight), builder.ashr(signed, eight)))


add = _binary(lambda builder, a, b: builder.add(a, b))
shift_down = _binary(lambda builder, a, b: builder.lshr(a, b))
minimum = _binary(lambda builder, a, b: emit_call(builder, "umin.v16i16", _VECTOR, a, b))
add_up_to_full = _binary(lambda builder, a, b: emit_call(builder, "uadd.sat.v16i16", _VECTOR, a, b))
subtract_down_to_zero = _binary(lambda builder, a, b: emit_call(builder, "usub.sat.v16i16", _VECTOR, a, b))
# The dot product of each lane's two bytes, unsigned in the first vector and signed in the second.
# Processors differ in what they make of a sum that does not fit in an int16.
byte_products = _binary(_emit_byte_products)


@intrinsic
def filled(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit_splat(builder, context.cast(builder, values[0], signature.args[0], types.uint16), _VECTOR)

    return _INT16(value), generate


@intrinsic
def all_full(_: Any, a: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.icmp_unsigned("!=", values[0], _VECTOR(-1)), ir.IntType(LANES))
        return builder.icmp_unsigned("==", bits, bits.type(0))

    return types.boolean(_INT16), generate


def _address(builder: Any, values: Any) -> Any:
    return builder.gep(builder.bitcast(values[0], _VECTOR.as_pointer()), [values[1]])


@intrinsic
def load(_: Any, address: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(builder, values), align=2)

    return _INT16(types.CPointer(types.uint16), types.intp), generate


@intrinsic
def store(_: Any, address: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(builder, values), align=2)

    return types.void(types.CPointer(types.uint16), types.intp, _INT16), generate


@intrinsic(prefer_literal=True)
def tile(_: Any, count: Any) -> Any:
    """As `simd.tile`, for a constant number of vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(_VECTOR, count.literal_value))
        return builder.bitcast(room, _WORD.as_pointer())

    return types.CPointer(types.uint16)(count), generate
