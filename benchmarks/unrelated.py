"""How often two series that have nothing to do with each other get a high confidence."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d

import timepoint
from benchmarks.measure import Page
from timepoint.alignment.confidence import LOW_CONFIDENCE

_WALKS, _PAIRS = 100, 50
_LENGTHS, _WIDTHS = (200, 2000, 10_000), (1, 3, 10, 30, 100, 300, 1000)


def random_walks(page: Page) -> None:
    matcher, rng = timepoint.load(), np.random.default_rng(0)
    lengths = np.geomspace(100, 2000, _WALKS).astype(int)
    walks = [
        [rng.standard_normal(int(n * share)).cumsum() for share in (rng.uniform(0.4, 1), 1)] for n in lengths
    ]
    for ends in ("fixed", "free"):
        flagged = [(matcher.align(x, y, ends=ends).confidence or 0) < LOW_CONFIDENCE for x, y in walks]
        page.at_least(f"confidence: unrelated random walks flagged, {ends} ends", sum(flagged) / _WALKS, 0.95)


def smoothed_noise(page: Page) -> None:
    matcher, rng = timepoint.load(), np.random.default_rng(0)
    filters: dict[str, Callable[[np.ndarray], np.ndarray]] = {"white": np.asarray, "walk": np.cumsum}
    filters |= {f"σ {width}": partial(gaussian_filter1d, sigma=width) for width in _WIDTHS}
    shares = {}
    for length, ends in [*((length, "fixed") for length in _LENGTHS), (_LENGTHS[1], "free")]:
        shares[f"{length:,}, {ends} ends"] = [
            np.mean(
                [
                    (matcher.align(*map(shape, pair), ends=ends).confidence or 0) >= LOW_CONFIDENCE
                    for pair in rng.standard_normal((_PAIRS, 2, length))
                ]
            )
            for shape in filters.values()
        ]
    rows = [[name, *(f"{share:.2f}" for share in row)] for name, row in shares.items()]
    page.table("Unrelated noise: the share of pairs that are confident", [["samples", *filters], *rows])
    for name, row in shares.items():
        page.at_most(f"confidence: unrelated noise of {name}, the worst width", float(max(row)), 0.1)
