"""Synthetic pairs that resemble two different recordings of one process, with marks that belong together.

A process has its own time. Each recording passes through that at its own pace, sees it through its own
instrument, and adds things of its own. So the two are seldom warped copies.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from timepoint.checks import check_count, check_number
from timepoint.data.synthetic import SynthAlign
from timepoint.series import z_normalize

# Each kind of process: its share of the pairs, and a factor on its chance of breaks. Where events look alike,
# a jump cannot be told from a slip.
_KINDS = {
    "texture": (0.26, 1.0),
    "events": (0.2, 0.3),
    "peaks": (0.08, 1.0),
    "beats": (0.2, 0.1),
    "phases": (0.17, 1.0),
    "shapes": (0.09, 1.0),
}
_SMOOTH_SHARE = 0.6  # of unrelated pairs, that are smoothed noise
# For two takes of a smooth curve: its filter's width as a share of the length, and the spreads of each take's
# own shape and of its pace.
_SMOOTH_WIDTHS, _SMOOTH_UNLIKENESS, _SMOOTH_TEMPO, _SMOOTH_MARKS = (
    (0.01, 0.2),
    (0.005, 0.4),
    (0.005, 0.25),
    34,
)
_EDGES = ("reflect", "reflect", "none", "none", "wrap", "constant")  # how a filter may treat a series' ends
Marked = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # x, y, ix, iy
# From the process's time at each sample (n,), one recording's values (n,).
Recorder = Callable[[np.ndarray], np.ndarray]
_SHAPES = SynthAlign(
    sines=0.2, blobs=0.15, walk=0.3, spikes=0.2, bursts=0.2, steps=0.2, most_generators=3, integrate=0.25
)


@dataclass(frozen=True)
class RecordingRecipe:
    """How pairs of recordings are made, for training the aligner.

    Args:
        shortest: The least length of the process, in samples.
        longest: The greatest.
        several_channels: The share of pairs with two to eight channels.
        breaks: The share of recordings with jumps or pauses.
        smooth: The share of pairs that are two takes of one smooth curve. Without them, the confidence learns
            that all smooth pairs are unrelated.

    Example:
        >>> from timepoint.data import RecordingRecipe
        >>> x, y, ix, iy = RecordingRecipe().sample(np.random.default_rng(0))
        >>> len(ix) == len(iy)
        True
    """

    shortest: int = 200
    longest: int = 3000
    several_channels: float = 0.3
    breaks: float = 0.45
    smooth: float = 0.0

    def __post_init__(self) -> None:
        check_count("shortest", self.shortest, 64)
        check_count("longest", self.longest, self.shortest)
        check_number("several_channels", self.several_channels, 0, 1)
        check_number("breaks", self.breaks, 0, 1)
        check_number("smooth", self.smooth, 0, 1)

    def sample(self, rng: Generator) -> Marked:
        """Make one pair.

        Args:
            rng: The source of chance.

        Returns:
            x and y, each (channels, length), and marks: position `ix[k]` of x belongs at `iy[k]` of y.

        Example:
            >>> from timepoint.data import RecordingRecipe
            >>> RecordingRecipe(several_channels=0).sample(np.random.default_rng(0))[0].shape[0]
            1
        """
        if self.smooth and rng.random() < self.smooth:
            return self._smooth_takes(rng, int(_between(rng, self.shortest / 2, self.longest)))
        return self._recorded(_Process(rng, int(_between(rng, self.shortest, self.longest))))

    def unrelated(self, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
        """Make two recordings that do not correspond: of two processes, or of two stretches of one.

        Args:
            rng: The source of chance.

        Returns:
            x and y, each (channels, length).

        Example:
            >>> from timepoint.data import RecordingRecipe
            >>> x, y = RecordingRecipe().unrelated(np.random.default_rng(0))
        """
        length, kind = int(_between(rng, self.shortest / 2, self.longest)), rng.random()
        if rng.random() < _SMOOTH_SHARE:  # warping makes these alike most easily
            width, channels = _between(rng, 1, min(2 * length, self.longest / 2)), self._smooth_channels(rng)
            sizes = [length, max(int(length * _between(rng, 0.6, 1.3)), 24) if rng.random() < 0.5 else length]
            noise, edges = _between(rng, 0.003, 0.3) * (rng.random() < 0.3), str(rng.choice(_EDGES))
            x, y = (_smooth_noise(rng, (channels, size), width, edges) for size in sizes)
            return x + noise * rng.standard_normal(x.shape), y + noise * rng.standard_normal(y.shape)
        if kind < 0.35:  # random walks and their like
            sizes, slope = [length, int(length * _between(rng, 0.3, 1.3))], rng.choice([1, 1, 1.5, 2])
            scale = length * _between(rng, 0.03, 2)
            return _noise(rng, sizes[0], scale, slope)[None], _noise(rng, max(sizes[1], 24), scale, slope)[
                None
            ]
        process = _Process(rng, 2 * length)
        x, y = self._recorded(process)[:2]
        if kind < 0.6 or process.kind == "beats":  # any two stretches of beats might well correspond
            x, y = x[:1], self.sample(rng)[1][:1]
        return x[:, : int(x.shape[1] * rng.uniform(0.2, 0.4))], y[:, int(y.shape[1] * 0.6) :]

    def _smooth_channels(self, rng: Generator) -> int:
        return 1 if rng.random() > self.several_channels else int(rng.integers(2, 5))

    def _smooth_takes(self, rng: Generator, length: int) -> Marked:
        """As smooth as unrelated noise is, so that only the match itself tells the two kinds apart."""
        width, edges = length * _between(rng, *_SMOOTH_WIDTHS), str(rng.choice(_EDGES))
        shape, marks = (self._smooth_channels(rng), length), np.linspace(0, length - 1, _SMOOTH_MARKS)[1:-1]
        shared, unlikeness = _smooth_noise(rng, shape, width, edges), _between(rng, *_SMOOTH_UNLIKENESS)
        tempo, noise = _between(rng, *_SMOOTH_TEMPO), _between(rng, 0.003, 0.3) * (rng.random() < 0.3)
        takes, places = [], []
        for _ in range(2):
            gain, own = (
                unlikeness * _smooth_noise(rng, shape, width * _between(rng, 1, 4), edges) for _ in "go"
            )
            time = np.exp(tempo * _smooth_noise(rng, (1, length), length / 6, "none")[0]).cumsum()
            time = (time - time[0]) * (length - 1) / (time[-1] - time[0])
            take = CubicSpline(np.arange(length), shared * np.exp(gain) + own, axis=1)(time)
            takes.append(take + noise * rng.standard_normal(shape))
            places.append(np.interp(marks, time, np.arange(length)))
        return takes[0], takes[1], places[0], places[1]

    def _recorded(self, process: "_Process") -> Marked:
        rng = process.rng
        times = [process.clock(rng.random() < self.breaks * _KINDS[process.kind][1]) for _ in range(2)]
        channels = int(rng.integers(2, 9)) if rng.random() < self.several_channels else 1
        sources = [process.source() for _ in range(rng.integers(1, channels + 1))]
        mixing = np.eye(channels, len(sources))
        mixing[len(sources) :] = rng.normal(0, 1, (channels - len(sources), len(sources)))
        x, y = (mixing @ np.array([source(time) for source in sources]) for time in times)
        x, y = _through_instruments(rng, x, y, process.unlikeness)
        marks = process.marks
        if process.kind in ("texture", "shapes") and rng.random() < 0.6:  # people mark what stands out
            change = np.abs(gaussian_filter1d(x[0], 2, order=1)) + 1e-9
            salience = np.interp(marks, times[0], change) * np.interp(
                marks, times[1], np.abs(gaussian_filter1d(y[0], 2, order=1)) + 1e-9
            )
            marks = np.sort(rng.choice(marks, len(marks) // 4, replace=False, p=salience / salience.sum()))
        for time in times:  # nothing in a jump or a pause has one counterpart
            steps = np.diff(time)[np.searchsorted(time, marks).clip(1, len(time) - 1) - 1]
            marks = marks[(steps < 8) & (steps > 0.02)] if ((steps < 8) & (steps > 0.02)).any() else marks
        ix, iy = (np.interp(marks, time, np.arange(len(time))) for time in times)
        return x, y, ix, iy


def _between(rng: Generator, low: float, high: float) -> float:
    """Evenly on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _noise(rng: Generator, length: int, scale: float, slope: float = 3.0) -> np.ndarray:
    """Unit noise whose spectrum is flat for periods over about 6 · `scale`, and then falls by a power."""
    size = 1 << int(np.ceil(np.log2(length + 4 * min(scale, length) + 1)))
    frequencies = np.arange(size // 2 + 1) * (2 * np.pi * scale / size)
    spectrum = (rng.standard_normal((len(frequencies), 2)) @ (1, 1j)) * (1 + frequencies**2) ** (-slope / 2)
    return z_normalize(np.fft.irfft(spectrum))[:length]


def _smooth_noise(rng: Generator, shape: tuple[int, int], width: float, edges: str) -> np.ndarray:
    """White noise under a Gaussian filter. With "none" for its `edges`, it is a part of a longer one."""
    margin = int(3 * width) if edges == "none" else 0
    white = rng.standard_normal((shape[0], shape[1] + 2 * margin))
    smooth = gaussian_filter1d(white, width, mode="reflect" if edges == "none" else edges)
    return z_normalize(smooth[:, margin : margin + shape[1]])


class _Process:
    """What two recordings share: a kind of signal, and the times of its events."""

    def __init__(self, rng: Generator, length: int) -> None:
        self.rng, self.length = rng, length
        self.kind = str(rng.choice(list(_KINDS), p=[share for share, _ in _KINDS.values()]))
        self.unlikeness = 0.03 if rng.random() < 0.12 else rng.uniform(0.1, 1.5)
        limits = {"events": (6, 80), "peaks": (40, 400), "beats": (16, 320), "phases": (20, length / 2)}.get(
            self.kind, (8, 120)
        )
        self.spacing = min(_between(rng, *limits), length / 4)
        gaps = rng.lognormal(
            0, 0.01 if self.kind == "beats" else rng.uniform(0.2, 0.8), int(length / self.spacing)
        )
        self.events = np.r_[0, np.cumsum(gaps)] * (length - 1) / gaps.sum()
        self.marks = (
            self.events[1:-1] if self.kind in ("events", "peaks", "phases") else np.arange(4.0, length - 4, 8)
        )
        self._tempo, self._jitter = _between(rng, 0.01, 0.2), _between(rng, 0.01, 0.2)
        if self.kind == "beats":
            self._tempo, self._jitter = self._tempo / 2, self._jitter / 2
        if self.kind == "events":
            self._tempo /= 1.5
        if self.kind == "phases":
            self._jitter = rng.uniform(0.1, 0.8)
        # Two edits of one thing keep the same pace, and differ by what each has cut.
        self._is_rigid = self.kind == "texture" and rng.random() < 0.25
        if self.kind == "phases" and rng.random() < 0.5:
            self.marks = np.union1d(self.marks, np.arange(4.0, length - 4, self.spacing / 4))
        self._has_rest = rng.random() < 0.5

    def clock(self, has_breaks: bool) -> np.ndarray:
        """The process's time at each sample of a recording."""
        rng, length = self.rng, self.length
        time = np.arange(length - 1)
        pace = self._tempo * _noise(
            rng, length - 1, _between(rng, length / 60, length / 4), rng.uniform(1, 3)
        )
        event = np.searchsorted(self.events, time, "right") - 1
        jitter = self._jitter * rng.standard_t(4, len(self.events)).clip(-5, 5)[event] / 1.4
        if rng.random() < 0.5:
            jitter *= np.exp(0.7 * _noise(rng, length - 1, length / 20)).clip(max=2.5)
        if rng.random() < 0.3:  # one event comes far too early or late, as an ectopic beat does
            for odd in rng.integers(len(self.events), size=rng.integers(1, 4)):
                jitter += rng.normal(0, 0.4) * ((event == odd) - 1.0 * (event == odd + 1))
        if self.kind == "beats" and self._has_rest:  # a beat keeps its length, and the rest after it varies
            jitter *= 2 * ((time - self.events[event]) > 0.6 * self.spacing)
        for _ in range(
            rng.poisson(0.5 if self.kind in ("phases", "shapes") else 0.25)
        ):  # a stretch at quite another pace
            width = _between(rng, 3, length / 12)
            pace += rng.normal(0, 0.7) * np.exp(-0.5 * ((time - rng.uniform(0, length)) / width) ** 2)
        durations = np.exp((pace + jitter).clip(-2, 2))
        durations *= (_between(rng, 0.6, 1.6) if rng.random() < 0.3 else 1) / durations.mean()
        if self._is_rigid:
            durations[:] = 1
            for start in rng.integers(length - 1, size=int(_between(rng, 1, length / 60)) + 1):
                durations[start : start + int(_between(rng, 1, 8 + length / 40))] = 1e-3
        for _ in range(rng.integers(1, 4 + length // 400) if has_breaks else 0):
            start, size = rng.integers(length - 1), int(_between(rng, 4, length / 8))
            if rng.random() < 0.6:
                durations[start : start + size] = 1e-3
            else:
                durations[start] += size
        for end in np.flatnonzero(
            rng.random(2) < 0.125 * _KINDS[self.kind][1]
        ):  # the ends correspond only roughly
            durations[:: 1 - 2 * end][: int(_between(rng, 2, length / 15))] = 1e-3
        samples = np.r_[0, np.cumsum(durations)]
        return np.interp(
            np.linspace(0, samples[-1], max(16, round(samples[-1]) + 1)), samples, np.arange(length)
        )

    def source(self) -> Recorder:
        """A signal of the process's kind, often over a texture."""
        main, texture = getattr(self, f"_{self.kind}")(), self._texture()
        weight = (
            _between(self.rng, 0.03, 0.7) * (self.rng.random() < 0.4) * (0.2 if self.kind == "peaks" else 1)
        )
        return lambda time: z_normalize(main(time)) + weight * texture(time)

    def _read(self, values: np.ndarray, time: np.ndarray) -> np.ndarray:
        return np.interp(time, np.arange(self.length), values)

    def _own(self, count: int, most: float) -> np.ndarray:
        """Factors by which one recording departs from the process."""
        return self.rng.lognormal(0, most * self.unlikeness, count)

    def _texture(self) -> Recorder:
        rng = self.rng
        scale, slope = _between(rng, 1.5, self.length / 8), rng.uniform(0.6, 2.5)
        shared, own_scale = _noise(rng, self.length, scale, slope), scale * _between(rng, 0.2, 1.5)
        own, bend = self.unlikeness * rng.uniform(0.1, 1), rng.choice([0, 0, 1, 2])
        if rng.random() < 0.3:
            shared *= np.exp(0.6 * _noise(rng, self.length, self.length / 25))

        def record(time: np.ndarray) -> np.ndarray:
            values = self._read(shared, time) + own * _noise(rng, len(time), own_scale, slope)
            return z_normalize((values, np.tanh(1.5 * values), np.logaddexp(0, 2 * values))[bend])

        return record

    def _shapes(self) -> Recorder:
        pieces = max(1, round(self.length / _between(self.rng, 400, 3000)))
        shared = np.concatenate(
            [_SHAPES.sample(self.rng, -(-self.length // pieces), 0)[0] for _ in range(pieces)]
        )
        return lambda time: self._read(shared[: self.length], time)

    def _events(self) -> Recorder:
        """Notes or peaks. Each keeps its form, whatever the pace."""
        rng, count = self.rng, len(self.events)
        heights = rng.lognormal(0, rng.uniform(0.2, 1.2), count) * np.exp(0.4 * _noise(rng, count, 5))
        rise = _between(rng, 0.7, max(1, self.spacing / 6))
        decay = rise if rng.random() < 0.4 else self.spacing * _between(rng, 0.2, 1.5)
        is_decaying, cycle = decay != rise, _between(rng, 5, 20) if rng.random() < 0.15 else np.inf

        def record(time: np.ndarray) -> np.ndarray:
            n, (own_rise, own_decay, own_cycle) = len(time), (rise, decay, cycle) * self._own(3, 0.25)
            places = np.interp(self.events, time, np.arange(n))
            own = heights * self._own(count, 0.5) * (rng.random(count) > 0.1 * self.unlikeness)
            lags = np.rint(places)[:, None] + np.arange(-int(4 * own_rise) - 1, int(5 * own_decay) + 2)
            since = lags - places[:, None]
            after = np.abs(since) / own_decay if is_decaying else 0.5 * (since / own_decay) ** 2
            forms = np.exp(-np.where(since < 0, 0.5 * (since / own_rise) ** 2, after))
            forms *= own[:, None] * np.cos(2 * np.pi * since / own_cycle) * ((lags >= 0) & (lags < n))
            return np.bincount(lags.clip(0, n - 1).astype(int).ravel(), forms.ravel(), n)

        return record

    def _peaks(self) -> Recorder:
        """A few narrow peaks of very different heights, with little between them."""
        rng, width = self.rng, _between(self.rng, 1, self.spacing / 15)
        places = np.r_[self.marks, rng.uniform(0, self.length, rng.integers(4 * len(self.marks)))]
        heights = rng.lognormal(0, 0.9, len(places)) * np.where(
            np.arange(len(places)) < len(self.marks), 1, 0.05
        )

        def record(time: np.ndarray) -> np.ndarray:
            away = (time[:, None] - places) / (width * self._own(len(places), 0.2))
            return np.exp(-0.5 * np.minimum(away**2, 50)) @ (heights * self._own(len(places), 0.5))

        return record

    def _beats(self) -> Recorder:
        """A cycle of a few waves, which repeats with little to tell one cycle from the next."""
        rng, count = self.rng, int(self.rng.integers(2, 6))
        centres, heights = np.sort(rng.uniform(0.05, 0.6, count)), rng.normal(0.3, 1, count)
        widths = np.maximum(np.exp(rng.uniform(np.log(0.008), np.log(0.12), count)), 1 / self.spacing)
        heights *= widths**-0.4
        strengths = rng.lognormal(0, _between(rng, 0.01, 0.25), (len(self.events), count))
        variety = _between(rng, 0.05, 0.5)
        self.marks = (self.events[:-1, None] + centres * np.diff(self.events)[:, None]).ravel()

        def record(time: np.ndarray) -> np.ndarray:
            beat, phase = np.divmod(np.interp(time, self.events, np.arange(len(self.events))), 1)
            away = (phase[:, None] - centres + 0.5) % 1 - 0.5
            own = heights * self._own(count, 0.6) * np.where(rng.random(count) < 0.1 * self.unlikeness, -1, 1)
            own = own * strengths * self._own(strengths.size, variety).reshape(strengths.shape)
            return (
                own[beat.astype(int)] * np.exp(-0.5 * (away / (widths * self._own(count, 0.3))) ** 2)
            ).sum(axis=1)

        return record

    def _phases(self) -> Recorder:
        """Levels, ramps and relaxations that follow each other, as notes, gestures or a plant's steps do."""
        rng, count = self.rng, len(self.events)
        levels = rng.normal(0, 1, count)
        if rng.random() < 0.3:
            levels = np.round(1.5 * levels) / 1.5
        ramps = rng.normal(0, 1, count) * (rng.random(count) < rng.uniform(-0.3, 1))
        bends, blur = rng.normal(0, 3, count) + 1e-3, _between(rng, 0.5, self.spacing / 5 + 0.6)
        wobble, wobble_scale = _between(rng, 0.005, 0.6), _between(rng, 1.5, self.spacing / 3 + 2)

        def record(time: np.ndarray) -> np.ndarray:
            phase, done = np.divmod(
                np.interp(time, self.events, np.arange(count)).clip(max=count - 1.0001), 1
            )
            at = phase.astype(int)
            own = levels + np.log(self._own(count, 0.3))
            values = own[at] + (ramps * self._own(count, 0.4))[at] * np.expm1(bends[at] * done) / np.expm1(
                bends[at]
            )
            values = gaussian_filter1d(values, blur * self._own(1, 0.4)[0], mode="nearest")
            return values + wobble * self.unlikeness * _noise(rng, len(time), wobble_scale)

        return record


def _through_instruments(rng: Generator, x: np.ndarray, y: np.ndarray, unlikeness: float) -> list[np.ndarray]:
    """Both recordings (channels, length), each with its own drift, filter, noise and faults."""
    recorded, has_one_scale = [x.copy(), y.copy()], rng.random() < 0.6
    noise, drift = _between(rng, 0.001, 0.5), _between(rng, 0.05, 1.5) * (rng.random() < 0.45)
    for channel in range(len(x)):
        spread, fault = x[channel].std() + 1e-9, rng.random() if channel else 1.0
        for one in recorded:
            values, n = one[channel] / spread, one.shape[1]
            if rng.random() < 0.4:
                values *= np.exp(0.4 * unlikeness * _noise(rng, n, _between(rng, n / 40, n / 3)))
            if rng.random() < 0.25 * unlikeness:
                values = np.arcsinh(values + rng.normal())
            if rng.random() < 0.3 * unlikeness:
                values = gaussian_filter1d(values, _between(rng, 0.7, 4), mode="nearest")
            if rng.random() < 0.1 * unlikeness:  # another kind of sensor
                values = values + rng.normal(0, 0.6) * z_normalize(
                    np.gradient(gaussian_filter1d(values, 1.5))
                )
            for _ in range(rng.poisson(0.6 * unlikeness)):  # something that only this recording has
                start, size = rng.integers(n), int(_between(rng, 4, n / 8 + 4))
                part = values[start : start + size]
                part += (
                    np.hanning(len(part))
                    * (rng.normal() + _noise(rng, len(part), size / 8))
                    * rng.uniform(0.3, 1.5)
                )
            values += drift * unlikeness**0.5 * _noise(rng, n, _between(rng, n / 50, n / 3))
            values += noise * rng.lognormal(0, 0.4) * _noise(rng, n, _between(rng, 0.05, 1.5))
            if fault < 0.12:
                values = _noise(rng, n, _between(rng, 0.1, n / 10)) * (fault < 0.08)
            if not has_one_scale:
                values = values * rng.lognormal(0, 0.7) + rng.normal(0, 3)
            one[channel] = values
    return recorded
