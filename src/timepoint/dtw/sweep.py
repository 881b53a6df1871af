"""One query against a block of references, a reference in each vector lane.

The table is swept in strips of ROWS rows. A strip's cells stay in registers, and only its last row
goes to memory. numba drops the branches on arguments that are None, so each variant of the
recurrence compiles to a loop of its own.
"""

import math

import numpy as np
from numba import types
from numba.extending import overload

from timepoint.compute import simd
from timepoint.compute.jit import inlined, inner_kernel, kernel
from timepoint.compute.simd import ROWS, Pointer, Vector, lanes, load, minimum, multiply_add, store
from timepoint.dtw.corridors import band_columns
from timepoint.dtw.fixed_point import fill_fixed_costs
from timepoint.dtw.problem import COSINE, EUCLIDEAN

_ROOT_3 = math.sqrt(3.0)
_LOG_ROOT_3 = math.log(_ROOT_3)


@inlined
def unreachable(like: Pointer) -> float:
    """A finite stand-in for infinity, so that differences of two such cells are not NaN."""
    return 1e30 if lanes(like) * 4 == simd.VECTOR_BYTES else 1e300


@inlined
def _log_of_one_to_three(x: Vector) -> Vector:
    """log(x) for 1 ≤ x ≤ 3, to 1e-11: the series of atanh around √3."""
    z = (x - _ROOT_3) / (x + _ROOT_3)
    square = z * z
    total = multiply_add(square, 2 / 17, 2 / 15)
    for coefficient in (2 / 13, 2 / 11, 2 / 9, 2 / 7, 2 / 5, 2 / 3, 2.0):
        total = multiply_add(total, square, coefficient)
    return multiply_add(total, z, _LOG_ROOT_3)


@inlined
def _cheapest(
    diagonal: Vector, up: Vector, left: Vector, penalty: float | None, gamma: float | None
) -> Vector:
    if penalty is not None:
        up, left = up + penalty, left + penalty
    lower = minimum(diagonal, left)
    least = minimum(lower, up)
    if gamma is not None:
        second = simd.exp_of_negative((least - simd.maximum(lower, up)) * (1 / gamma))
        third = simd.exp_of_negative((least - simd.maximum(diagonal, left)) * (1 / gamma))
        return multiply_add(_log_of_one_to_three(second + third + 1.0), -gamma, least)
    return least


@inlined
def _moves(diagonal: Vector, up: Vector, left: Vector, penalty: float | None, width: int) -> int:
    """A bit for each lane in which left beats the diagonal, and above those, one where up beats both."""
    if penalty is not None:
        up, left = up + penalty, left + penalty
    return simd.lanes_below(left, diagonal) | simd.lanes_below(up, minimum(diagonal, left)) << width


def _fill_costs(costs: Pointer, strip: Pointer, column: Pointer, dim: int, cost: int) -> None:
    """The costs of a strip's steps (dim, ROWS) against one step of each reference (dim, lanes)."""
    raise NotImplementedError("only kernels call this")


@overload(_fill_costs, jit_options={"forceinline": True})
def _fill_costs_by_type(costs, strip, column, dim, cost):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    if column.dtype == types.int32:
        return lambda costs, strip, column, dim, cost: fill_fixed_costs(
            costs, strip, 1, ROWS, column, dim, cost
        )
    return lambda costs, strip, column, dim, cost: _fill_float_costs(costs, strip, column, dim, cost)


@inlined
def _fill_float_costs(costs: Pointer, strip: Pointer, column: Pointer, dim: int, cost: int) -> None:
    """From differences, not products, so equal steps cost exactly zero."""
    for row in range(ROWS):
        costs[row] = simd.filled(column, 0.0)
    for k in range(dim):
        values = load(column, k * lanes(column))
        for row in range(ROWS):
            difference = values - strip[k * ROWS + row]
            costs[row] = multiply_add(difference, difference, costs[row])
    if cost == COSINE:
        for row in range(ROWS):
            costs[row] = costs[row] * 0.5
    elif cost == EUCLIDEAN:
        for row in range(ROWS):
            costs[row] = simd.square_root(costs[row])


@inner_kernel
def _fill_limits(
    limits: Pointer, top: int, n: int, lengths: Pointer, window: float
) -> tuple[int, int, int, int]:
    """Write each row's first and last column in the band, by lane, to `limits` (ROWS, 2, lanes).

    Returns the columns that any cell of the strip needs (start, stop), and those in which all do.
    """
    width = lanes(limits)
    longest = lengths[width - 1]
    any_start, any_stop, all_start, all_stop = longest, 0, 0, longest
    for row in range(ROWS):
        for lane in range(width):
            start, stop = 0, 0
            if top + row >= 0:
                start, stop = band_columns(top + row, n, lengths[lane], window)
                any_start, any_stop = min(any_start, start), max(any_stop, stop)
            all_start = max(all_start, start)
            if stop < lengths[lane]:  # past a lane's own end, its cells are never read
                all_stop = min(all_stop, stop)
            if lengths[0] == longest:
                store(limits, 2 * row * width, simd.filled(limits, start))
                store(limits, (2 * row + 1) * width, simd.filled(limits, stop - 1))
                break
            limits[2 * row * width + lane], limits[(2 * row + 1) * width + lane] = start, stop - 1
    return any_start, any_stop, all_start, all_stop


@kernel
def as_strips(query: np.ndarray) -> np.ndarray:
    """A query (n, dim) as (strips, dim, ROWS). Unused rows come first, so the last row is the query's."""
    n, dim = query.shape
    unused = -n % ROWS
    strips = np.empty(((n + unused) // ROWS, dim, ROWS), query.dtype)
    for k in range(dim * ROWS):
        simd.pointer(strips)[k] = 0
    for i in range(n):
        for k in range(dim):
            strips[(i + unused) // ROWS, k, (i + unused) % ROWS] = query[i, k]
    return strips


def scratch_for(longest: int, values: np.ndarray) -> np.ndarray:
    """What `sweep` needs for references of this type. Costs in fixed point are summed in float32."""
    like = np.empty(0, np.float32 if values.dtype == np.int32 else values.dtype)
    return simd.aligned_zeros((2 * ROWS + 1 + int(longest)) * simd.lanes_of(like.dtype), like)


@kernel
def sweep(
    strips: np.ndarray,
    n: int,
    block: np.ndarray,
    lengths: np.ndarray,
    cost: int | None,
    window: float,
    penalty: float | None,
    gamma: float | None,
    bounds: np.ndarray,
    scratch: np.ndarray,
    distances: np.ndarray,
    moves: np.ndarray | None = None,
) -> None:
    """Write to `distances` (lanes,) a query's distances to a block (longest · dim · lanes,).

    `lengths` (lanes,) is in increasing order. `cost` is None for squared differences of scalars.
    Early abandoning skips the columns in which every lane exceeds its own of `bounds` (lanes,): a distance up
    to that is exact, and any other comes out above it. `distances` may be the same array. Each cell's
    cheapest moves go to `moves` (strips, longest, ROWS), if given.
    """
    references, limits = simd.pointer(block), simd.pointer(scratch)
    width, dim = lanes(references), strips.shape[1]
    own_bounds, above = simd.advance(limits, 2 * ROWS * width), simd.advance(limits, (2 * ROWS + 1) * width)
    far = simd.filled(limits, unreachable(limits))
    for lane in range(width):
        own_bounds[lane] = min(bounds[lane], unreachable(limits) / 2)
    left, costs = simd.tile(limits), simd.tile(limits)
    live_start = live_stop = 0  # the columns of the row above that can still matter
    for index in range(len(strips)):
        top = n - (len(strips) - index) * ROWS
        strip = simd.advance(simd.pointer(strips), index * dim * ROWS)
        any_start, any_stop, all_start, all_stop = _fill_limits(limits, top, n, simd.pointer(lengths), window)
        start = max(live_start, any_start)
        # Every path starts from a zero just above and to the left of the first cell.
        diagonal = simd.filled(limits, 0.0) if top == 0 else far
        for row in range(ROWS):
            left[row] = simd.filled(limits, 0.0) if top + row == -1 else far
        if live_start < start <= live_stop:
            diagonal = load(above, (start - 1) * width)
        j = start
        while j < any_stop:
            first_up = load(above, j * width) if j < live_stop else far
            up = first_up
            column = simd.advance(references, j * dim * width)
            if cost is not None:
                _fill_costs(costs, strip, column, dim, cost)
            values = load(simd.typed_as(column, limits), 0)  # read only for scalars, which are floats
            if all_start <= j < all_stop:
                for row in range(ROWS):
                    if moves is not None:
                        moves[index, j, row] = _moves(diagonal, up, left[row], penalty, width)
                    before = _cheapest(diagonal, up, left[row], penalty, gamma)
                    diagonal = left[row]
                    up = _plus_cost(before, values, strip, costs, row, cost)
                    left[row] = up
            else:
                here = simd.filled(limits, j)
                for row in range(ROWS):
                    if moves is not None:
                        moves[index, j, row] = _moves(diagonal, up, left[row], penalty, width)
                    before = _cheapest(diagonal, up, left[row], penalty, gamma)
                    diagonal = left[row]
                    up = _plus_cost(before, values, strip, costs, row, cost)
                    up = simd.where_at_most(load(limits, 2 * row * width), here, up, far)
                    up = simd.where_at_most(here, load(limits, (2 * row + 1) * width), up, far)
                    left[row] = up
            store(above, j * width, up)
            diagonal = first_up
            j += 1
            if j > live_stop:
                for row in range(ROWS):
                    up = minimum(up, left[row])
                if simd.all_above(up, load(own_bounds, 0)):
                    break
        live_start, live_stop, bound = start, j, load(own_bounds, 0)
        while live_start < live_stop and simd.all_above(load(above, live_start * width), bound):
            live_start += 1
        while live_start < live_stop and simd.all_above(load(above, (live_stop - 1) * width), bound):
            live_stop -= 1
        if live_start == live_stop:
            break
    for lane in range(width):
        last = lengths[lane] - 1
        found = above[last * width + lane] if live_start <= last < live_stop else np.inf
        distances[lane] = found if found <= unreachable(limits) / 2 else np.inf


@inlined
def _plus_cost(
    before: Vector, values: Vector, strip: Pointer, costs: Pointer, row: int, cost: int | None
) -> Vector:
    if cost is None:
        difference = values - strip[row]
        return multiply_add(difference, difference, before)
    return before + costs[row]
