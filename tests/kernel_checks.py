"""The vector kernels against the plain recurrence. `test_kernels.py` runs this for each instruction set."""

import numpy as np
from support import plain_dtw, walks

import timepoint
from timepoint.dtw import engine
from timepoint.dtw.diagonals import diagonal_distance
from timepoint.dtw.fixed_point import ONE, as_words, in_fixed_point
from timepoint.dtw.global_descriptors import factors
from timepoint.dtw.problem import COSINE, EUCLIDEAN, Recurrence, Sequences
from timepoint.dtw.pruned.early_abandoning import scratch_for_pairs
from timepoint.dtw.pruned.lower_bounds import bound_block, fill_remaining_bounds, tables_for
from timepoint.dtw.pruned.quantization import quantize_references
from timepoint.dtw.pruned.search import pruned_search
from timepoint.mining.join import Join, Windows

WINDOWS = 1.0, 0.0, 0.1, 0.4


def check_diagonals(rng, count):
    for _ in range(count):
        dim, window, penalty = rng.choice([1, 1, 3, 9]), rng.choice(WINDOWS), rng.choice([0, 0.7])
        x, y = (rng.standard_normal((length, dim)) for length in rng.choice([1, 2, 7, 16, 17, 41], 2))
        expected = plain_dtw(np.square(x[:, None] - y).sum(axis=2), window, penalty)
        np.testing.assert_allclose(diagonal_distance(x, y, window, penalty), expected, rtol=1e-12)


def units(rng, length, dim, centre=1):
    steps = centre + rng.standard_normal((length, dim)).cumsum(axis=0) / 3
    return (steps / np.linalg.norm(steps, axis=1, keepdims=True)).astype(np.float32)


def rounded(steps):
    return np.rint(steps * np.float32(ONE)).astype(float) / ONE


def with_profiles(rng, sequences):
    return Sequences.pack(sequences, units(rng, len(sequences), 5))


def check_bounded_search(rng, count, penalty=0.2, shrunk=False):
    for _ in range(count):
        dim, window = rng.choice([3, 20]), rng.choice(WINDOWS)
        cost = COSINE if shrunk else int(rng.choice([COSINE, EUCLIDEAN]))
        lengths = rng.choice(rng.choice([1, 3, 9, 18, 35], rng.integers(1, 5)), 19)
        references = [units(rng, length, dim) for length in lengths]
        query, scales = units(rng, rng.choice([1, 5, 17, 36]), dim), rng.uniform(0.5, 2, (1, 19))
        apart = (np.linalg.norm(rounded(query)[:, None] - rounded(one), axis=2) for one in references)
        expected = scales[0] * [
            plain_dtw(d**2 / 2 if cost == COSINE else d, window, penalty or 0) for d in apart
        ]
        a, b = map(in_fixed_point, (Sequences.pack([query]), with_profiles(rng, references)))
        quantized = quantize_references(b, 1) if shrunk else None
        found, indices = pruned_search(
            a.values,
            a.offsets,
            b.values,
            b.offsets,
            quantized,
            scales,
            cost,
            window,
            penalty,
            scratch_for_pairs(len(query)),
            2,
        )
        assert indices[0].tolist() == expected.argsort()[:2].tolist()
        np.testing.assert_allclose(found[0], np.sort(expected)[:2], rtol=1e-4, atol=1e-5)


def check_lower_bounds(rng, count, penalty=0.2):
    """Two dimensions reach the largest products of bytes. Up to 16, only rounding loosens a bound."""
    for _ in range(count):
        dim, window, is_even = rng.choice([1, 2, 2, 16, 40]), rng.choice([1, 1, *WINDOWS]), rng.random() < 0.5
        lengths = rng.choice(rng.choice([1, 2, 4, 9, 23], 1 if is_even else 3), rng.choice([13, 16]))
        # Stored descriptors may be this far from unit length.
        query, *references = (
            units(rng, n, dim, 0) * np.float32(rng.uniform(0.999, 1.001))
            for n in (rng.choice([1, 6, 23]), *lengths)
        )
        if rng.random() < 0.3:  # so near that rounding to bytes could add more than they differ by
            query = units(rng, 1, dim, 0)
            references, lengths = [units(rng, 1, dim, 20 * query) for _ in lengths], np.ones_like(lengths)
        quantized = quantize_references(in_fixed_point(with_profiles(rng, references)), 1)
        lanes = np.flatnonzero(quantized.members[0] >= 0)
        costs = [
            np.square(rounded(query)[:, None] - rounded(references[r])).sum(axis=2) / 2
            for r in quantized.members[0, lanes]
        ]
        truth = np.array([plain_dtw(table, window, penalty or 0) for table in costs])
        tables = tables_for(as_words(query), quantized)
        for limits in truth * rng.uniform(0.3, 1.5, len(truth)), truth + 1:
            tables.limits[:] = -1
            tables.limits[lanes] = limits
            unit = bound_block(tables, quantized, 0, window, penalty)
            found = tables.found[lanes]
            assert (found <= truth).all()
            if 1 < dim <= 16 and window == 1 and lengths.min() > 2 and (penalty or 0) < 1:
                loose = 0.9 * truth - 0.01 * (len(query) + lengths.max())
                assert (found >= np.minimum(loose, limits)).all()
        (n, m), remaining = costs[-1].shape, np.empty(costs[-1].shape[1])
        fill_remaining_bounds(tables, lanes[-1], unit, remaining)
        assert remaining[-1] == 0
        if window == 1 and m > 1:
            step = rng.integers(m - 1)
            assert remaining[step] <= min(
                plain_dtw(costs[-1][i:, step + 1 :], 1, penalty or 0) for i in range(n)
            )


def check_fixed_point_matrices(rng):
    """Long enough to be pruned; of odd and even dimension; with equal steps, and with opposite ones."""
    for dim, cost, window in (1, COSINE, None), (5, EUCLIDEAN, None), (64, COSINE, 0.4):
        steps = [units(rng, length, dim, 0.5) for length in (40, 33, 3, *rng.integers(30, 50, 34))]
        steps += [steps[0], -1.001 * steps[0]]
        found = engine.pairwise(Sequences.pack(steps[:3]), Sequences.pack(steps), Recurrence(cost, window))
        for row, column in np.ndindex(found.shape):
            apart = np.linalg.norm(rounded(steps[row])[:, None] - rounded(steps[column]), axis=2)
            expected = plain_dtw(apart**2 / 2 if cost == COSINE else apart, window or 1.0)
            np.testing.assert_allclose(found[row, column], expected, rtol=1e-5, atol=1e-6)
        assert found[0, 0] == found[0, -2] == 0


def check_join(rng, steps, hop, columns):
    x, y = 50 + rng.standard_normal((60, 3)), 50 + rng.standard_normal((columns, 3))
    found = np.vstack(Join(y, 2).run(x, Windows(steps, hop, 0.3), lambda _, distances: distances))
    costs = np.square(x[:, None] - y).sum(axis=2) / 2
    assert len(found) == (60 - steps) // hop + 1
    for window, own in enumerate(found):
        paths = costs[window * hop]
        for row in costs[window * hop + 1 :][: steps - 1]:
            last = np.r_[[np.inf] * 3, paths]
            paths = row + np.minimum(last[1:-2], np.minimum(last[2:-1], last[:-3]) + 0.3)
        np.testing.assert_allclose(np.where(own > 1e20, np.inf, own), paths / steps, rtol=1e-4, atol=1e-5)


def check_factors(rng):
    """`nearest` and `pairwise` ask in different shapes, and must get the same bits."""
    for size in 5, 45, 704:
        profiles = units(rng, 11, size)
        found = factors(profiles, profiles, 1.0)
        np.testing.assert_allclose(
            found, 0.01 + np.linalg.norm(profiles[:, None] - profiles, axis=2), rtol=1e-5
        )
        np.testing.assert_array_equal(found, found.T)
        np.testing.assert_array_equal(factors(profiles[2:3], profiles[1:7], 1.0), found[2:3, 1:7])


def check_encoder(rng):
    """Against the torch network, which the device's path runs."""
    series = walks(rng, 4, 301)
    found, expected = (timepoint.load(device=device).extract_many(series) for device in ("cpu", "cpu:0"))
    for ours, plain in zip(found, expected, strict=True):
        np.testing.assert_array_equal(ours.keypoints, plain.keypoints)
        np.testing.assert_allclose(ours.descriptors, plain.descriptors, atol=2e-5)
        np.testing.assert_allclose(ours.profile, plain.profile, atol=1e-4)


def check_paths(rng):
    from timepoint.dtw.many_paths import PathFinder

    query, members = rng.standard_normal((21, 1)), [rng.standard_normal((n, 1)) for n in range(1, 36)]
    for index, path, _ in PathFinder(Sequences.pack(members), Recurrence(), 1).paths(query):
        costs = np.square(query - members[index].T)
        np.testing.assert_allclose(costs[tuple(path.T)].sum(), plain_dtw(costs))
