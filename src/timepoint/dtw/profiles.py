"""The order-free factor on a DTW distance, from one unit vector for each sequence."""

import numpy as np

from timepoint.compute.jit import kernel, reducing_kernel

_FLOOR = 0.01  # so that the same events in another order are still apart
_TILE = 8  # queries that stay in cache while the references go by


@reducing_kernel
def _separation(first: np.ndarray, second: np.ndarray) -> float:
    """From differences, not products, so it is exactly symmetric, and exactly 0 between equals."""
    total = np.float32(0)
    for k in range(len(first)):
        difference = first[k] - second[k]
        total += difference * difference
    return np.sqrt(np.float64(total))


@kernel
def factors(queries: np.ndarray, references: np.ndarray, power: float) -> np.ndarray:
    """Positive factors (queries, references) from float32 profiles (count, size)."""
    found = np.empty((len(queries), len(references)))
    for top in range(0, len(queries), _TILE):
        for column in range(len(references)):
            for row in range(top, min(top + _TILE, len(queries))):
                found[row, column] = _FLOOR + _separation(queries[row], references[column])
    return found if power == 1 else found**power
