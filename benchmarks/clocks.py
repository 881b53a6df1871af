"""`sync` on made-up recordings, whose clocks are known."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.signal import correlate

import timepoint
from benchmarks.measure import Page, timed
from timepoint.evaluation.recordings import SIGNALS

_COPIES, _LENGTH = 25, 6000


def intervals(page: Page) -> None:
    """A minute at 100 Hz, against a part of it at 80 Hz with a drift of up to 300 ppm."""
    rng, matcher, rows, every = np.random.default_rng(0), timepoint.DTW(), [], []
    sources = {**SIGNALS, "fast noise": lambda rng, n: gaussian_filter1d(rng.standard_normal(n), 1)}
    times = np.arange(_LENGTH) / 100, np.arange(0.55 * _LENGTH) / 80
    for kind, source in sources.items():
        for noise in 0.05, 0.5:
            held = []
            for _ in range(_COPIES):
                x, offset, drift = source(rng, _LENGTH), -rng.uniform(1, 15), rng.uniform(-3e-4, 3e-4)
                y = CubicSpline(times[0], x)((times[1] - offset) / (1 + drift))
                first, second = (one + noise * x.std() * rng.standard_normal(len(one)) for one in (x, y))
                found = matcher.sync(first, second, times=times)
                errors = (
                    abs(found.offset - offset) / found.offset_error,
                    abs(found.drift - drift) / found.drift_error,
                )
                held.append([errors[0] <= 1, errors[1] <= 1, (found.confidence or 0) >= 0.5])
            rows.append([f"{kind}, noise {noise}", *(f"{share:.2f}" for share in np.mean(held, axis=0))])
            every += held
    page.table("sync on noisy copies", [["", "offset held", "drift held", "confident"], *rows])
    for name, share in zip(("offset", "drift"), np.mean(every, axis=0), strict=False):
        page.at_least(f"sync: the interval holds the {name}, at least", share, 0.8)
        page.at_most(f"sync: the interval holds the {name}, at most", share, 0.98)


def speed(page: Page) -> None:
    rng, matcher, n, rows = np.random.default_rng(0), timepoint.DTW(), 3_600_000, []
    source, samples = gaussian_filter1d(rng.standard_normal(n + 20_000), 2), np.arange(n)
    x = source[:n] + 0.1 * rng.standard_normal(n)
    y = np.interp(samples / (1 + 5e-5) + 12345.6, np.arange(len(source)), source) + 0.1 * rng.standard_normal(
        n
    )
    peer, _ = timed(lambda: correlate(x, y))
    for name, other in ("related", y), ("unrelated", rng.standard_normal(n)):
        own, found = timed(lambda other=other: matcher.sync(x, other, times=(samples / 1000, samples / 1000)))  # type: ignore[misc]
        rows.append([name, f"{own:.2f}", f"{peer:.2f}", f"{found.offset:.5f}", f"{found.confidence:.2f}"])
        page.at_most(f"sync: an hour at 1 kHz, {name}, against one correlation", own / peer, 5)
    page.table(
        "sync of an hour at 1 kHz", [["", "seconds", "scipy.signal.correlate", "offset", "confidence"], *rows]
    )
