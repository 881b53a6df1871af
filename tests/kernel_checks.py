"""The vector kernels against the plain recurrence. `test_kernels.py` runs this for each instruction set."""

import numpy as np
from support import plain_dtw

from timepoint.dtw import one_by_one
from timepoint.dtw.diagonals import diagonal_distance
from timepoint.dtw.problem import COSINE, EUCLIDEAN, Sequences

WINDOWS = 1.0, 0.0, 0.1, 0.4


def check_diagonals(rng, count):
    for _ in range(count):
        dim, window, penalty = rng.choice([1, 1, 3, 9]), rng.choice(WINDOWS), rng.choice([0, 0.7])
        x, y = (rng.standard_normal((length, dim)) for length in rng.choice([1, 2, 7, 16, 17, 41], 2))
        expected = plain_dtw(np.square(x[:, None] - y).sum(axis=2), window, penalty)
        np.testing.assert_allclose(diagonal_distance(x, y, window, penalty), expected, rtol=1e-12)


def check_bounded_search(rng, count, penalty=0.2):
    def units(length, dim):
        steps = 1 + rng.standard_normal((length, dim)).cumsum(axis=0) / 3
        return (steps / np.linalg.norm(steps, axis=1, keepdims=True)).astype(np.float32)

    for _ in range(count):
        dim, window, cost = rng.choice([3, 20]), rng.choice(WINDOWS), int(rng.choice([COSINE, EUCLIDEAN]))
        references = [units(length, dim) for length in rng.choice([1, 3, 9, 18, 35], 14)]
        query, factors = units(rng.choice([1, 5, 17, 36]), dim), rng.uniform(0.5, 2, (1, 14))
        apart = (np.linalg.norm(query[:, None] - one.astype(float), axis=2) for one in references)
        expected = factors[0] * [
            plain_dtw(d**2 / 2 if cost == COSINE else d, window, penalty or 0) for d in apart
        ]
        a, b = Sequences.pack([query]), Sequences.pack(references)
        found, indices = one_by_one.search(
            a.values, a.offsets, b.values, b.offsets, factors, cost, window, penalty, 2
        )
        assert indices[0].tolist() == expected.argsort()[:2].tolist()
        np.testing.assert_allclose(found[0], np.sort(expected)[:2], rtol=1e-4, atol=1e-5)


def check_paths(rng):
    from timepoint.dtw.many_paths import PathFinder
    from timepoint.dtw.problem import Recurrence

    query, members = rng.standard_normal((21, 1)), [rng.standard_normal((n, 1)) for n in range(1, 36)]
    for index, path, _ in PathFinder(Sequences.pack(members), Recurrence(), 1).paths(query):
        costs = np.square(query - members[index].T)
        np.testing.assert_allclose(costs[tuple(path.T)].sum(), plain_dtw(costs))
