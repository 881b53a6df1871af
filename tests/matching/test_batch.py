import numpy as np
import pytest

import timepoint
from timepoint.evaluation.recordings import smooth_noise
from timepoint.series import sample_at


@pytest.fixture
def batch(rng):
    """Series of several lengths, and where each one's samples lie in their source."""
    source, times = smooth_noise(rng, 300), [np.linspace(0, 1, n) for n in (260, 300, 300, 340, 320)]
    warps = [299 * (t + rng.uniform(-0.06, 0.06) * np.sin(np.pi * t)).clip(0, 1) for t in times]
    return [sample_at(source, warp) + 0.02 * rng.standard_normal(len(warp)) for warp in warps], warps


@pytest.mark.parametrize("reference", [None, 3, "series"])
@pytest.mark.parametrize("is_raw", [False, True])
def test_members_land_on_one_axis(model, batch, reference, is_raw):
    X, warps = batch
    alignments = (timepoint.DTW() if is_raw else model).align_many(
        X, X[0] if reference == "series" else reference
    )
    places = np.array([one.apply(warp) for one, warp in zip(alignments, warps, strict=True)])
    assert places.shape == (5, {None: 304, 3: 340, "series": 260}[reference])
    assert places.std(axis=0).mean() < (1 if is_raw else 0.4)
    assert all((np.diff(one.warp) >= 0).all() for one in alignments)
    if reference == 3:
        np.testing.assert_allclose(alignments[3].warp, np.arange(340), atol=0.05)


def test_odd_batches(model, batch):
    assert len(model.align_many([[1.0], [1, 2], [3, 1, 2]])) == 3
    for reference, message in (5, "index among 5"), (1.5, "whole number"), (np.zeros((2, 50)), "channels"):
        with pytest.raises(ValueError, match=message):
            model.align_many(batch[0], reference)
