"""The few directions in which descriptors vary most. LAPACK would take longer to wake its threads."""

import numpy as np

from timepoint.compute.jit import inner_kernel, kernel, reducing_kernel

_SAMPLE, _ROUNDS = 256, 2
_GOLDEN = 0.618034  # an even step could keep to one part of every sequence


@kernel
def main_directions(values: np.ndarray, count: int) -> np.ndarray:
    """(count, dim), by power iteration on some steps (total, dim). They are orthonormal, or else zero."""
    size, dim = min(len(values), _SAMPLE), values.shape[1]
    sample, mean = np.empty((size, dim)), np.zeros(dim)
    for row in range(size):
        for k in range(dim):
            sample[row, k] = values[int(row * _GOLDEN % 1 * len(values)), k]
        _add_times(mean, sample, row, 1 / size)
    for row in range(size):
        for k in range(dim):
            sample[row, k] -= mean[k]
    directions, weights = np.zeros((count, dim)), np.empty(size)
    for number in range(count):
        direction = directions[number]
        _add_times(direction, sample, number % size, 1.0)
        for _ in range(_ROUNDS):
            _set_apart(directions, number, 0.0)
            for row in range(size):
                weights[row] = _dot(direction, sample, row)
            direction[:] = 0
            for row in range(size):
                _add_times(direction, sample, row, weights[row])
        _set_apart(directions, number, 0.0)
        _set_apart(directions, number, 0.5)  # what loses much a second time was only rounding error
    return directions


@inner_kernel
def _set_apart(directions: np.ndarray, number: int, least: float) -> None:
    """Make a row a unit vector at right angles to those before it, or zero if only `least` is left of it."""
    direction = directions[number]
    for earlier in range(number):
        _add_times(direction, directions, earlier, -_dot(direction, directions, earlier))
    norm = np.sqrt(_dot(direction, directions, number))
    for k in range(len(direction)):
        direction[k] = direction[k] / norm if norm > least else 0.0


@reducing_kernel
def _dot(vector: np.ndarray, rows: np.ndarray, row: int) -> float:
    total = 0.0
    for k in range(len(vector)):
        total += vector[k] * rows[row, k]
    return total


@inner_kernel
def _add_times(vector: np.ndarray, rows: np.ndarray, row: int, factor: float) -> None:
    for k in range(len(vector)):
        vector[k] += rows[row, k] * factor
