"""Explicit vectors for numba kernels.

A vector is `VECTOR_BYTES` of float32 or float64 lanes with `+ - * /`, or of int32 lanes with `+ -`. LLVM maps
it to whatever registers the processor has. Spelling vectors out keeps a tile of them in registers across a
loop, which the auto-vectoriser will not do. Pointers are unchecked, and offsets count scalars.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, models, overload, register_model

from timepoint.compute.jit import inlined, inner_kernel, kernel

Vector = Any
Pointer = Any

CPU_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
# A tile is ROWS vectors of two registers each: half of the register file. A loop that only multiplies has
# room for MOST_ROWS, and needs ten registers of sums or more to keep two multiply-add units busy.
VECTOR_BYTES, ROWS, MOST_ROWS = (128, 8, 8) if "+avx512f" in CPU_FEATURES else (64, 4, 6)
_CACHE_LINE = 64
_FLOATS = VECTOR_BYTES // 4


def lanes_of(dtype: Any) -> int:
    """The number of lanes in a vector of this type."""
    return VECTOR_BYTES // np.dtype(dtype).itemsize


class _VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.count = VECTOR_BYTES * 8 // dtype.bitwidth
        element = {types.float32: ir.FloatType(), types.float64: ir.DoubleType(), types.int32: ir.IntType(32)}
        self.llvm = ir.VectorType(element[dtype], self.count)
        super().__init__(name=f"vector({dtype})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        super().__init__(manager, vector, vector.llvm)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, vector: _VectorType) -> Any:
    if isinstance(kind, _VectorType):
        return value
    return emit_splat(builder, context.cast(builder, value, kind, vector.dtype), vector.llvm)


def emit_splat(builder: Any, scalar: Any, vector: ir.VectorType) -> Any:
    first = builder.insert_element(vector(None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


def emit_call(builder: Any, name: str, result: ir.VectorType, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}"), values)


def _lanewise(emit: Callable[..., Any], *operands: Any, result: Any = None) -> Any:
    """The signature and code of an operation on vectors. Scalar operands fill every lane."""
    vector = next(kind for kind in operands if isinstance(kind, _VectorType))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, value, kind, vector) for value, kind in pairs))

    return (result or vector)(*operands), generate


def _call(builder: Any, name: str, *values: Any) -> Any:
    vector = values[0].type
    suffix = f"v{vector.count}f{32 if vector.element == ir.FloatType() else 64}"
    return emit_call(builder, f"{name}.{suffix}", vector, *values)


def _define_operator(symbol: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        is_whole = any(isinstance(kind, _VectorType) and kind.dtype == types.int32 for kind in (a, b))
        name = instruction.removeprefix("f") if is_whole else instruction
        return _lanewise(lambda builder, x, y: getattr(builder, name)(x, y), a, b)

    @overload(symbol, jit_options={"forceinline": True})
    def resolve(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        # numba compares this signature with the lambda's, annotations included.
        if isinstance(a, _VectorType) or isinstance(b, _VectorType):
            return lambda a, b: apply(a, b)
        return None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`, as one instruction where there is one. It also takes three float64 scalars."""
    if a == b == c == types.float64:
        return a(a, b, c), lambda _, builder, __, values: emit_call(
            builder, "fmuladd.f64", values[0].type, *values
        )
    return _lanewise(lambda builder, *values: _call(builder, "fmuladd", *values), a, b, c)


@intrinsic
def pair_products(_: Any, a: Any, b: Any) -> Any:
    """Each int32 lane holds two int16. Gives the dot product of a's two with b's."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        count = x.type.count
        # LLVM knows this pattern as one instruction, where the processor has it.
        halves, wide = (ir.VectorType(ir.IntType(bits), 2 * count) for bits in (16, 32))
        products = builder.mul(*(builder.sext(builder.bitcast(v, halves), wide) for v in (x, y)))
        even, odd = (x.type([*range(first, 2 * count, 2)]) for first in (0, 1))
        return builder.add(*(builder.shuffle_vector(products, products, own) for own in (even, odd)))

    return _lanewise(emit, a, b)


@intrinsic
def to_floats(_: Any, a: Any) -> Any:
    """From int32 lanes to float32."""
    floats = _VectorType(types.float32)
    return _lanewise(lambda builder, x: builder.sitofp(x, floats.llvm), a, result=floats)


@intrinsic
def square_root(_: Any, a: Any) -> Any:
    return _lanewise(lambda builder, x: _call(builder, "sqrt", x), a)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    return _lanewise(lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y), a, b)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    return _lanewise(lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y), a, b)


@intrinsic
def where_at_most(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where `a <= b`, `otherwise` in the rest."""

    def emit(builder: Any, x: Any, y: Any, first: Any, second: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<=", x, y), first, second)

    return _lanewise(emit, a, b, then, otherwise)


@intrinsic
def all_above(_: Any, a: Any, bound: Any) -> Any:
    """Whether every lane of `a` exceeds `bound`."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<=", x, y), ir.IntType(x.type.count))
        return builder.icmp_unsigned("==", bits, bits.type(0))

    return _lanewise(emit, a, bound, result=types.boolean)


@intrinsic
def lanes_below(_: Any, a: Any, b: Any) -> Any:
    """A bit for each lane, set where `a < b`. Lane 0 is the lowest."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", x, y), ir.IntType(x.type.count))
        return builder.zext(bits, ir.IntType(64))

    return _lanewise(emit, a, b, result=types.int64)


@intrinsic
def filled(_: Any, like: Any, value: Any) -> Any:
    """A vector of the pointer's type, with `value` in every lane."""
    vector = _VectorType(like.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_vector(context, builder, values[1], signature.args[1], vector)

    return vector(like, value), generate


@intrinsic
def lanes(_: Any, like: Any) -> Any:
    """The number of lanes in a vector of the pointer's or array's type, as a constant."""
    count = _VectorType(like.dtype).count
    return types.intp(like), lambda context, *_: context.get_constant(types.intp, count)


@intrinsic
def pointer(_: Any, array: Any) -> Any:
    """The address of a C-contiguous array, which the caller's caller must keep alive."""
    if array.layout != "C":
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(signature.args[0])(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def advance(_: Any, address: Any, offset: Any) -> Any:
    return address(address, types.intp), lambda _, builder, __, values: builder.gep(values[0], [values[1]])


@intrinsic
def typed_as(_: Any, address: Any, like: Any) -> Any:
    """The same address, as a pointer of another's type."""
    return like(address, like), lambda _, builder, __, values: builder.bitcast(values[0], values[1].type)


@intrinsic
def tile(_: Any, like: Any) -> Any:
    """Room for MOST_ROWS vectors. It lives in registers as long as only unrolled loops index it."""
    vector = _VectorType(like.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(vector.llvm, MOST_ROWS))
        return builder.bitcast(room, vector.llvm.as_pointer())

    return types.CPointer(vector)(like), generate


@intrinsic
def load(_: Any, address: Any, offset: Any) -> Any:
    vector = _VectorType(address.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = builder.bitcast(builder.gep(values[0], [values[1]]), vector.llvm.as_pointer())
        return builder.load(source, align=4)

    return vector(address, types.intp), generate


@intrinsic
def store(_: Any, address: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = builder.bitcast(builder.gep(values[0], [values[1]]), vector.llvm.as_pointer())
        builder.store(values[2], target, align=4)

    return types.void(address, types.intp, vector), generate


@inlined
def add_products(
    sums: Pointer, a: Pointer, row_step: int, step: int, b: Pointer, depth: int, rows: int = ROWS
) -> None:
    """The matrix product: add `a` (rows, depth), with the given steps, times `b` (depth, lanes) to a tile."""
    for k in range(depth):
        column = load(b, k * lanes(b))
        for row in range(rows):
            sums[row] = multiply_add(column, a[row * row_step + k * step], sums[row])


@inlined
def fill_products(sums: Pointer, a: Pointer, row_step: int, step: int, b: Pointer, depth: int) -> None:
    """As `add_products`, from a tile of zeros."""
    for row in range(ROWS):
        sums[row] = filled(b, 0.0)
    add_products(sums, a, row_step, step, b, depth)


@inlined
def exp_of_negative(x: Vector) -> Vector:
    """exp(x) for x ≤ 0, to 1e-11: a series for exp(x / 64), squared six times."""
    x = maximum(x, -40.0) * (1 / 64)
    power = multiply_add(x, 1 / 720, 1 / 120)
    for coefficient in (1 / 24, 1 / 6, 1 / 2, 1.0, 1.0):
        power = multiply_add(power, x, coefficient)
    for _ in range(6):
        power = power * power
    return power


@intrinsic
def _exponent_and_fraction(_: Any, x: Any) -> Any:
    """For positive float32 lanes, the e and the f in [0, 1) for which x is 2^e · (1 + f)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integers = ir.VectorType(ir.IntType(32), x.count)
        bits = builder.bitcast(values[0], integers)
        exponent = builder.sitofp(builder.sub(builder.lshr(bits, integers(23)), integers(127)), x.llvm)
        mantissa = builder.or_(builder.and_(bits, integers(0x7FFFFF)), integers(0x3F800000))
        fraction = builder.fsub(builder.bitcast(mantissa, x.llvm), x.llvm(1.0))
        return context.make_tuple(builder, signature.return_type, [exponent, fraction])

    return types.UniTuple(x, 2)(x), generate


@inlined
def logarithm(x: Vector) -> Vector:
    """log(x) for positive float32 lanes, to 1e-5: Abramowitz and Stegun, 4.1.43."""
    exponent, fraction = _exponent_and_fraction(x)
    series = multiply_add(fraction, 0.03215845, -0.13606275)
    for coefficient in (0.28947478, -0.49190896, 0.99949556):
        series = multiply_add(series, fraction, coefficient)
    return multiply_add(series, fraction, exponent * 0.69314718)


@kernel
def aligned_zeros(size: int, like: np.ndarray) -> np.ndarray:
    """Zeros (size,) of another array's type that start on a cache line, so no load straddles two."""
    room = np.empty(size + _CACHE_LINE // like.itemsize, like.dtype)
    room[:] = 0
    skip = (-np.int64(room.ctypes.data) % _CACHE_LINE) // like.itemsize
    return room[skip : skip + size]


@inner_kernel
def as_panels(steps: np.ndarray) -> np.ndarray:
    """Four-byte steps (count, dim) for `add_products`: a step in each lane of (vectors, dim, lanes), flat."""
    count, dim = steps.shape
    panels = aligned_zeros(-(-count // _FLOATS) * _FLOATS * dim, steps[0])
    for i in range(count):
        column = advance(pointer(panels), i // _FLOATS * dim * _FLOATS + i % _FLOATS)
        for k in range(dim):
            column[k * _FLOATS] = steps[i, k]
    return panels
