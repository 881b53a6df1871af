"""The factor on a DTW distance that ignores order: the distance between two global descriptors."""

import numpy as np

from timepoint.compute.jit import reducing_kernel

FLOOR = 0.01  # so that the same events in another order are still apart


def factors(queries: np.ndarray, references: np.ndarray, power: float) -> np.ndarray:
    """Positive factors (queries, references) from global descriptors in float32 (count, size)."""
    found = np.empty((len(queries), len(references)))
    _fill_squares(queries, references, found)
    np.sqrt(found, out=found)
    found += FLOOR
    return found if power == 1 else found**power


@reducing_kernel
def _fill_squares(queries: np.ndarray, references: np.ndarray, found: np.ndarray) -> None:
    """From differences, not products, so they are exactly symmetric, and exactly 0 between equals.

    Four references share each load of a query. Past the end, the last stands in.
    """
    last = len(references) - 1
    for a in range(0, len(references), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        for row in range(len(queries)):
            to_a = to_b = to_c = to_d = np.float32(0)
            for k in range(queries.shape[1]):
                own = queries[row, k]
                to_a += np.square(own - references[a, k])
                to_b += np.square(own - references[b, k])
                to_c += np.square(own - references[c, k])
                to_d += np.square(own - references[d, k])
            found[row, a], found[row, b], found[row, c], found[row, d] = to_a, to_b, to_c, to_d
