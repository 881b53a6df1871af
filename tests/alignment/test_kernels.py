"""The small compiled routines of the aligner, against scipy's."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from timepoint.alignment.smooth_fit import eliminate
from timepoint.compute import filters
from timepoint.compute.jit import kernel
from timepoint.compute.simd import lanes_of


@kernel
def filtered(values, width, sigma, rank):
    return (
        filters.moving_mean(values, width),
        filters.gaussian_blur(values, sigma),
        filters.select(values.copy(), rank),
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_filters_are_scipys(seed):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(rng.choice([1, 2, 7, 300])).round(seed % 3)  # rounding makes equal values
    width, sigma, rank = int(rng.integers(1, 60)), rng.uniform(0.5, 9), int(rng.integers(len(values)))
    means, blurred, selected = filtered(values, width, sigma, rank)
    np.testing.assert_allclose(means, uniform_filter1d(values, width), atol=1e-12)
    np.testing.assert_allclose(
        blurred, gaussian_filter1d(values, sigma, mode="nearest", truncate=3), atol=1e-12
    )
    assert selected == np.sort(values)[rank]


@pytest.mark.parametrize("reach", [2, 6, 26])
def test_the_banded_elimination_is_the_dense_solution(rng, reach):
    factor = np.triu(np.tril(rng.standard_normal((60, 60)), reach)) + 6 * np.eye(60)
    matrix, target = factor.T @ factor, rng.standard_normal(60)
    system = np.zeros((60 + reach, reach + lanes_of(np.float64) + 1))
    system[:60, -1] = target
    for band in range(reach + 1):
        system[: 60 - band, band] = np.diag(matrix, band)
    expected = target @ np.linalg.solve(matrix, target), np.linalg.slogdet(matrix)[1]
    np.testing.assert_allclose(eliminate(system, 60, reach), expected, rtol=1e-5)
