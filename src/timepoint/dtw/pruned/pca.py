"""PCA of descriptors, by power iteration. LAPACK would take longer to wake its threads."""

import numpy as np

from timepoint.compute.jit import inner_kernel, kernel, reducing_kernel

_SAMPLE, _ROUNDS = 256, 2
_GOLDEN = 0.618034  # an even step could keep to one part of every sequence


def sampled_rows(total: int) -> np.ndarray:
    """Those that the components are fitted to."""
    return np.arange(total) if total <= _SAMPLE else (np.arange(_SAMPLE) * _GOLDEN % 1 * total).astype(int)


def principal_components(values: np.ndarray, count: int) -> np.ndarray:
    """(count, dim), by power iteration on some steps (total, dim). They are orthonormal, or else zero."""
    sample, components = (
        values[sampled_rows(len(values))].astype(float, "C"),
        np.zeros((count, values.shape[1])),
    )
    _fill_components(sample - sample.mean(axis=0), components)
    return components


@kernel
def _fill_components(sample: np.ndarray, components: np.ndarray) -> None:
    size, weights = len(sample), np.empty(len(sample))
    for number in range(len(components)):
        component = components[number]
        _add_times(component, sample, number % size, 1.0)
        for _ in range(_ROUNDS):
            _orthonormalize(components, number, 0.0)
            for row in range(size):
                weights[row] = _dot(component, sample, row)
            component[:] = 0
            for row in range(size):
                _add_times(component, sample, row, weights[row])
        _orthonormalize(components, number, 0.0)
        _orthonormalize(components, number, 0.5)  # what loses much a second time was only rounding error


@inner_kernel
def _orthonormalize(components: np.ndarray, number: int, least: float) -> None:
    """Make a row a unit vector at right angles to those before it, or zero if only `least` is left of it."""
    component = components[number]
    for earlier in range(number):
        _add_times(component, components, earlier, -_dot(component, components, earlier))
    norm = np.sqrt(_dot(component, components, number))
    for k in range(len(component)):
        component[k] = component[k] / norm if norm > least else 0.0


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
