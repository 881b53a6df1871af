"""Training pairs: two views of one series, with the positions that correspond."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from timepoint.checks import check_count, check_number
from timepoint.data.distortions import add_heavy_drift, add_heavy_noise, drift, reshaped
from timepoint.data.generators import KeypointedSeries
from timepoint.data.sources import SeriesSource, keypoints_of_channels, signal_from
from timepoint.data.synthetic import SynthAlign
from timepoint.data.warps import CpabWarps
from timepoint.series import resample, z_normalize

# A warp is integrated at these points and linear between them, for the views and their labels alike.
_KNOTS = np.linspace(0, 1, 65)


class Pairs(NamedTuple):
    """A batch. Axis 1 is the view. Positions are fractional samples."""

    views: np.ndarray  # (batch, 2, length), z-normalised; with channels, (batch, 2, channels, length)
    labels: np.ndarray  # (batch, 2, length), 1 at keypoints
    keypoints: np.ndarray  # (batch, 2, K) the keypoints that both views show
    keypoint_mask: np.ndarray  # (batch, K) False for padding
    anchors: np.ndarray  # (batch, 2, anchors) corresponding positions, spread over the series
    uneven_noise: np.ndarray  # (batch,) whether the views got heavy noise of different strengths
    heavy_drift: np.ndarray  # (batch,) whether they got large baselines of their own


@dataclass(frozen=True)
class PairRecipe:
    """How pairs are made. The defaults are the paper's pretraining.

    Args:
        length: Samples in a view.
        synthetic: The generators' mix.
        warp_variance: σ_var of the CPAB prior.
        warp_smoothness: σ_smooth of the CPAB prior.
        warp_both: Warp both views of a synthetic series. A real one always gets two warps.
        crop: Each view loses up to this share of the series at each end.
        noise: The deviation of each view's Gaussian noise.
        heavy_noise: The share of pairs whose views both get heavy noise of one strength.
        uneven_noise: The share of pairs in which one view gets heavy noise, and the other none or its own.
        drift: The largest spread of each view's slow change in gain and offset.
        anchors: Corresponding positions in each pair.
        quietest_noise: If given, each pair's noise is log-uniform from this up to `noise`.
        heavy_drift: The share of pairs whose views each get a baseline as large as the signal.
        reshape: The share of pairs with one view changed in shape: filtered, bent, or one event apart.

    Example:
        >>> from timepoint.data.pairs import PairRecipe
        >>> from timepoint.training import PairDataModule
        >>> data = PairDataModule(PairRecipe(length=256, warp_both=True))
    """

    length: int = 512
    synthetic: SynthAlign = field(default_factory=SynthAlign)
    warp_variance: float = 0.5
    warp_smoothness: float = 1.0
    warp_both: bool = False
    crop: float = 0.0
    noise: float = 0.1
    heavy_noise: float = 0.0
    uneven_noise: float = 0.0
    drift: float = 0.0
    anchors: int = 48
    quietest_noise: float | None = None
    heavy_drift: float = 0.0
    reshape: float = 0.0

    def __post_init__(self) -> None:
        check_count("length", self.length, 16)
        check_count("anchors", self.anchors, 2)
        check_number("warp_variance", self.warp_variance, 0, 5)
        check_number("warp_smoothness", self.warp_smoothness, 0, above=True)
        check_number("crop", self.crop, 0, 0.4)
        check_number("noise", self.noise, 0)
        check_number("heavy_noise", self.heavy_noise, 0, 1)
        check_number("uneven_noise", self.uneven_noise, 0, 1 - self.heavy_noise)
        check_number("drift", self.drift, 0)
        if self.quietest_noise is not None:
            check_number("quietest_noise", self.quietest_noise, 0, above=True)
        check_number("heavy_drift", self.heavy_drift, 0, 1)
        check_number("reshape", self.reshape, 0, 1)


class PairMaker:
    """Makes batches from SynthAlign or another source, and from groups of real series, each (length,).

    Every group is drawn equally often, so that a large data set does not drown the small ones.
    With a number of `channels`, a real series is (channels, length), and all its channels share a warp.
    """

    channels: int | None = None

    def __init__(
        self,
        recipe: PairRecipe,
        real: Sequence[Sequence[np.ndarray]] = (),
        real_share: float = 0.0,
        source: SeriesSource | None = None,
        channels: int | None = None,
    ) -> None:
        self.source, self.channels = source, channels
        self.recipe, self.real, self.real_share = recipe, real, real_share if real else 0.0
        self._warps = CpabWarps(smoothness=recipe.warp_smoothness)

    def batch(self, rng: np.random.Generator, size: int) -> Pairs:
        recipe, length = self.recipe, self.recipe.length
        is_real = rng.random(size) < self.real_share
        sources = [self._real(rng) if real else self._synthetic(rng) for real in is_real]
        warps = self._draw_warps(rng, is_real | recipe.warp_both) * (length - 1)
        knots, time = _KNOTS * (length - 1), np.arange(length)
        views = np.empty((size, 2, self.channels or 1, length))
        labels = np.zeros((size, 2, length), np.float32)
        most = max(1, *(len(points) for _, points in sources))
        keypoints, mask = np.zeros((size, 2, most), np.float32), np.zeros((size, most), bool)
        anchors = np.empty((size, 2, recipe.anchors), np.float32)
        # One anchor in the middle half of each equal stretch, so that no two are nearly the same place.
        shares = (
            np.arange(recipe.anchors) + rng.uniform(0.25, 0.75, (size, recipe.anchors))
        ) / recipe.anchors
        for index, ((signal, points), pair) in enumerate(zip(sources, warps, strict=True)):
            first, last = pair[:, 0].max(), pair[:, -1].min()
            shared = points[(points >= first) & (points <= last)]
            mask[index, : len(shared)] = True
            for view, warp in enumerate(pair):  # the view is signal∘warp, so points move by the inverse
                places = np.interp(time, knots, warp)
                views[index, view] = [np.interp(places, time, channel) for channel in signal]
                visible = points[(points >= warp[0]) & (points <= warp[-1])]
                labels[index, view, np.rint(np.interp(visible, warp, knots)).astype(int)] = 1
                keypoints[index, view, : len(shared)] = np.interp(shared, warp, knots)
                anchors[index, view] = np.interp(first + shares[index] * (last - first), warp, knots)
        views, uneven_noise, heavy_drift = self._distort(rng, views)
        views = views if self.channels else views[:, :, 0]
        return Pairs(views, labels, keypoints, mask, anchors, uneven_noise, heavy_drift)

    def _synthetic(self, rng: np.random.Generator) -> KeypointedSeries:
        """(channels, length). Unless a source gives them together, the channels are independent."""
        channels, length = self.channels or 1, self.recipe.length
        drawn: list[KeypointedSeries] = []
        while sum(len(signal) for signal, _ in drawn) < channels:
            if self.source is None:
                signal, points = self.recipe.synthetic.sample(rng, length, noise=0)
                drawn.append((signal[None], points))
            else:
                drawn.append(signal_from(self.source, rng, length, channels))
        if len(drawn) == 1:
            return drawn[0]
        signals, keypoints = zip(*drawn, strict=True)
        return np.vstack(signals)[:channels], np.unique(np.concatenate(keypoints))

    def _real(self, rng: np.random.Generator) -> KeypointedSeries:
        group = self.real[int(rng.integers(len(self.real)))]
        series = np.atleast_2d(group[int(rng.integers(len(group)))])
        signal = z_normalize(resample(series, self.recipe.length))
        return signal, keypoints_of_channels(signal)

    def _draw_warps(self, rng: np.random.Generator, warp_first: np.ndarray) -> np.ndarray:
        """For each view, the place in the source, from 0 to 1, that each knot shows: (batch, 2, knots)."""
        size = len(warp_first)
        theta = self._warps.sample(rng, 2 * size, self.recipe.warp_variance)
        warps = self._warps.warp(theta, _KNOTS).reshape(size, 2, -1)
        warps[~warp_first, 0] = _KNOTS
        warps[:, :, 0], warps[:, :, -1] = 0, 1
        before, after = rng.uniform(0, self.recipe.crop, (2, size, 2, 1))
        return before + warps * (1 - before - after)

    def _distort(
        self, rng: np.random.Generator, views: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Distorted views (batch, 2, channels, length), and which have uneven noise or heavy drift.

        An option that is off draws no random numbers, so a config keeps its stream as options are added.
        """
        recipe, count, (channels, length) = self.recipe, len(views), views.shape[2:]
        for index in np.flatnonzero(rng.random(count) < recipe.reshape) if recipe.reshape else ():
            view = rng.integers(2)
            views[index, view] = [reshaped(rng, channel) for channel in z_normalize(views[index, view])]
        flat, noise = views.reshape(-1, length), np.full(count, recipe.noise)
        if recipe.drift:
            flat = drift(rng, z_normalize(flat), rng.uniform(0, recipe.drift, (len(flat), 1)))
        if recipe.quietest_noise is not None and recipe.noise > recipe.quietest_noise:
            noise *= (recipe.quietest_noise / recipe.noise) ** rng.random(count)
        flat = flat + noise.repeat(2 * channels)[:, None] * rng.standard_normal(flat.shape)
        views, luck = z_normalize(flat).reshape(views.shape), rng.random(count)
        uneven = luck > 1 - recipe.uneven_noise
        drifting = ~uneven & (luck >= recipe.heavy_noise) & (luck < recipe.heavy_noise + recipe.heavy_drift)
        for index in np.flatnonzero(drifting):
            add_heavy_drift(rng, views[index].reshape(-1, length))
        for index in np.flatnonzero(luck < recipe.heavy_noise):
            add_heavy_noise(rng, views[index])
        for index in np.flatnonzero(uneven):
            for view in rng.permutation(2)[: rng.integers(1, 3)]:
                add_heavy_noise(rng, views[index, view])
        return z_normalize(views).astype(np.float32), uneven, drifting
