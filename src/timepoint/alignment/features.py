"""Stage 1, features: what is compared at each step of one series, at several resolutions.

Nothing here knows the other series. A step has six features: the network's *descriptor*, the *patch* of
samples around it, the *level*, the *outline* and the *detail*, which lack the slow parts, and the *slope*.
"""

import math
from dataclasses import dataclass, replace
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from timepoint.alignment.settings import AlignmentSettings, DescriptorsAt
from timepoint.alignment.signal import QUIETEST, Signal, normalize_locally
from timepoint.compute.filters import mean_and_spread, moving_mean, triangular_mean
from timepoint.compute.jit import inner_kernel, kernel, reducing_kernel
from timepoint.compute.simd import advance, pointer
from timepoint.compute.threads import run_tasks
from timepoint.series import OUTAGE

VECTOR_FEATURES, VALUE_FEATURES = ("descriptor", "patch"), ("level", "outline", "detail", "slope")
FEATURES = VECTOR_FEATURES + VALUE_FEATURES
LEVEL, OUTLINE, DETAIL, SLOPE = range(len(VALUE_FEATURES))

Lookup = tuple[np.ndarray, np.ndarray, np.ndarray]  # descriptors, patches, and the rows that hold some steps'

_PATCH_SPACING, _PATCH_REACH = 4, 12  # samples between a patch's points; points on each side
_PATCH_POINTS = 2 * _PATCH_REACH + 1
_PATCH_CONSTANT = 0.2  # makes flat stretches resemble each other, and not whatever their noise does
_SLOPE_TAPS = np.array([lag * math.exp(-lag * lag / 2) for lag in (1, 2, 3, 4)])  # a Gaussian's derivative
_FLAT = 1e-9  # a smaller deviation is rounding, which normalising must not blow up
_REPETITION_STEPS = 512  # in so short a piece, a period holds
_MOST_KEPT_VECTORS = 1 << 15  # steps × channels. More would fill the memory, so they are made when asked for.
_FEWEST_FOR_THREADS = 2000  # steps × channels
_ALL_PRESENT = np.empty(0, bool)


@dataclass(frozen=True, eq=False, slots=True)
class Level:
    """One series on a grid of steps."""

    values: np.ndarray  # (value features, channels, steps), each normalised
    presence: np.ndarray  # (steps,) 0 in an outage, 1 far from any
    repetition: float  # the highest autocorrelation of the detail. Where it is high, a gap may be a slip.
    coarseness: int  # the finest level's steps in each of these
    spacing: float  # the series' samples in a step
    positions: np.ndarray  # (steps,) in what the sources have described
    sources: tuple[DescriptorsAt, ...]  # for each vector feature
    kept: tuple[np.ndarray, ...]  # their vectors at every step, unless those are too many

    @property
    def steps(self) -> int:
        return len(self.positions)

    def vectors(self, feature: int, steps: slice | np.ndarray) -> np.ndarray:
        """Unit vectors (steps, channels · dim)."""
        return self.kept[feature][steps] if self.kept else self.sources[feature](self.positions[steps])

    def lookup(self, steps: np.ndarray) -> Lookup:
        if self.kept:
            return self.kept[0], self.kept[1], steps
        return self.vectors(0, steps), self.vectors(1, steps), np.arange(len(steps))

    def only(self, steps: np.ndarray) -> "Level":
        kept = tuple(vectors[steps] for vectors in self.kept)
        values, presence, positions = self.values.take(steps, 2), self.presence[steps], self.positions[steps]
        return replace(self, values=values, presence=presence, positions=positions, kept=kept)


Pyramid = list[Level]  # the coarsest first


class LevelGrid(NamedTuple):
    """The resolutions of a pyramid."""

    steps: int  # of the finest level that there could be
    coarsenesses: tuple[int, ...]  # by which each level divides those
    stretch: int  # samples that the network is shown for each of those steps, at the most


def build_pyramids(
    x: Signal,
    y: Signal,
    rate: float,
    settings: AlignmentSettings,
    coarsest: float | None = None,
    finest: float = math.inf,
) -> tuple[Pyramid, Pyramid]:
    """Of two normalised signals, of which y has `rate` samples for each of x's. The limits are in steps."""
    x_grid, y_grid = plan_grids((x.length, y.length), rate, settings, coarsest, finest)
    if x_grid.steps * len(x.values) < _FEWEST_FOR_THREADS or not finest:
        return build_pyramid(x, x_grid, settings), build_pyramid(y, y_grid, settings)
    sides = [(x, x_grid), (y, y_grid)]
    first, second = run_tasks(
        lambda side: build_pyramid(side[0], side[1], settings), sides, settings.threads, "describing"
    )
    return first, second


def plan_grids(
    lengths: tuple[int, int],
    rate: float,
    settings: AlignmentSettings,
    coarsest: float | None = None,
    finest: float = math.inf,
) -> tuple[LevelGrid, LevelGrid]:
    """The same stretch gets the same number of steps on both sides, so the expected path is diagonal."""
    rows = max(1, round((lengths[0] - 1) * rate**0.5)) + 1
    columns = max(1, round((lengths[1] - 1) / rate**0.5)) + 1
    shorter, limits = min(rows, columns), settings.pyramid
    coarsest = coarsest or min(max(shorter * limits.coarsest_share, limits.min_coarsest), limits.max_coarsest)
    coarsenesses = []
    for halvings in range(max(0, math.ceil(math.log2(shorter / coarsest))), -1, -1):
        if halvings % 2 == 0 or rows >> halvings < settings.long.min_steps:
            coarsenesses.append(1 << halvings)
            if 2 * (rows >> halvings) > finest:
                break
    if coarsenesses[-3:] == [4, 2, 1] and shorter <= limits.max_thinned:
        del coarsenesses[-2]
    # The first pass has only a guess to go by, and the whole table to fill, so it is rougher still.
    coarsenesses.insert(0, coarsenesses[0] * (2 if shorter // coarsenesses[0] >= 2 * limits.min_guess else 1))
    stretch = limits.max_stretch if shorter < settings.long.min_steps else 1
    return LevelGrid(rows, tuple(coarsenesses), stretch), LevelGrid(columns, tuple(coarsenesses), stretch)


def common_grid(n: int, m: int, settings: AlignmentSettings) -> LevelGrid:
    """For both of two series with fixed ends. It has the first's n steps, times a power of two."""
    steps = max(round((n - 1) * 2 ** round(math.log2((m - 1) / (n - 1)) / 2)), 1) + 1
    return plan_grids((steps, steps), 1.0, settings)[0]


def build_pyramid(signal: Signal, grid: LevelGrid, settings: AlignmentSettings) -> Pyramid:
    """From a normalised signal. The finest levels share one run of the network."""
    pyramid, described = [], {}
    for coarseness in grid.coarsenesses:
        steps = grid.steps // coarseness
        shown = grid.steps // min(coarseness, grid.coarsenesses[1])  # the first level borrows from the second
        length = min(settings.pyramid.samples_per_step * shown, grid.stretch * grid.steps)
        if length not in described:
            series = signal.resampled(length).normalized().values
            described[length] = settings.describe(series), describe_by_samples(series)
        pyramid.append(_level_of(signal, steps, coarseness, described[length], length, 0, settings))
    return pyramid


def local_level(signal: Signal, steps: int, window: int, stretch: int, settings: AlignmentSettings) -> Level:
    """A level for searching: it has no patches, and its level and scale are local to `window` steps."""
    series = signal.resampled(stretch * steps).normalized(stretch * window).values
    return _level_of(signal, steps, 1, (settings.describe(series),), stretch * steps, window, settings)


class KeptPyramids:
    """The pyramids of a series that is aligned with many others, which may be on several threads."""

    def __init__(self) -> None:
        self._pyramids: dict[tuple[LevelGrid, bytes], Pyramid] = {}
        self._lock = Lock()

    def pyramid(self, x: Signal, m: int, settings: AlignmentSettings) -> Pyramid:
        """x's, for a partner of m samples."""
        grid = common_grid(x.length, m, settings)
        key = grid, x.values.tobytes()  # a partner can change which of x's channels and spikes count
        with self._lock:
            if key not in self._pyramids:
                self._pyramids[key] = build_pyramid(x, grid, settings)
            return self._pyramids[key]

    def pyramids(self, x: Signal, y: Signal, settings: AlignmentSettings) -> tuple[Pyramid, Pyramid]:
        """As `build_pyramids`, for fixed ends."""
        return self.pyramid(x, y.length, settings), build_pyramid(
            y, common_grid(x.length, y.length, settings), settings
        )


def _level_of(
    signal: Signal,
    steps: int,
    coarseness: int,
    sources: tuple[DescriptorsAt, ...],
    described_length: int,
    window: int,
    settings: AlignmentSettings,
) -> Level:
    on_grid, widths = signal.resampled(steps), settings.pyramid
    present = _ALL_PRESENT if on_grid.present is None else on_grid.present
    values, presence = _filter(on_grid.values, present, window, widths.outline_width, widths.detail_width)
    positions = np.arange(steps) * ((described_length - 1) / (steps - 1))
    is_small = steps * len(signal.values) <= _MOST_KEPT_VECTORS
    kept = tuple(source(positions) for source in sources) if is_small else ()
    spacing = (signal.length - 1) / (steps - 1)
    return Level(
        values, presence, measure_repetition(values[DETAIL]), coarseness, spacing, positions, sources, kept
    )


@kernel
def _filter(
    series: np.ndarray, present: np.ndarray, window: int, outline_width: int, detail_width: int
) -> tuple[np.ndarray, np.ndarray]:
    """`Level.values` and `Level.presence`, from a series (channels, steps). A `window` of 0 is none."""
    channels, steps = series.shape
    values, row = np.empty((SLOPE + 1, channels, steps), np.float32), np.empty(steps)
    for channel in range(channels):
        own = series[channel]
        for feature in range(SLOPE + 1):
            for t in range(steps):
                row[t] = 0.0 if feature == SLOPE else own[t]
            if feature == SLOPE:
                for t in range(steps):
                    for k in range(len(_SLOPE_TAPS)):
                        late, early = min(t + k + 1, steps - 1), max(t - k - 1, 0)
                        row[t] += _SLOPE_TAPS[k] * (pointer(own)[late] - pointer(own)[early])
            elif feature != LEVEL:
                slow = triangular_mean(own, outline_width if feature == OUTLINE else detail_width)
                for t in range(steps):
                    row[t] -= slow[t]
            _normalize_where_present(row, present)
            if 0 < window < steps:
                normalize_locally(row, window, QUIETEST)
            for t in range(steps):
                values[feature, channel, t] = row[t]
    presence = np.empty(steps, np.float32)
    for t in range(steps):
        presence[t] = row[t] = present[t] if len(present) else 1.0
    if len(present):  # the descriptors beside an outage mostly describe its filling
        nearby = moving_mean(row, np.int64(OUTAGE - 1))
        for t in range(steps):
            presence[t] = min(max(2 * nearby[t] - 1, 0.0), 1.0)
    return values, presence


@inner_kernel
def _normalize_where_present(row: np.ndarray, present: np.ndarray) -> None:
    recorded, count = np.empty(len(present)), 0
    for t in range(len(present)):
        recorded[count] = row[t]
        count += present[t]
    mean, spread = mean_and_spread(recorded[:count] if count else row)
    scale = 1 / spread if spread > _FLAT else 0.0
    for t in range(len(row)):
        row[t] = (row[t] - mean) * scale


@reducing_kernel
def measure_repetition(values: np.ndarray) -> float:
    """The highest autocorrelation past its first dip, as a mean over a few pieces of (channels, steps)."""
    channels, steps = values.shape
    pieces = max(1, steps // _REPETITION_STEPS)
    size, total, count = steps // pieces, 0.0, 0
    for piece in range(0, pieces, 1 + pieces // 4):
        energy, highest, has_dipped = 0.0, 0.0, False
        for lag in range(max(size // 2, 1)):
            product: Any = np.float32(0)
            for channel in range(channels):
                early = advance(pointer(values), channel * steps + piece * size)
                late = advance(early, lag)
                for t in range(min(size, _REPETITION_STEPS) - lag):
                    product += early[t] * late[t]
            energy, has_dipped = product if lag == 0 else energy, has_dipped or product < 0
            highest = max(highest, product) if has_dipped else 0.0
        total, count = total + highest / (energy + 1e-6), count + 1
    return total / count


def describe_by_samples(series: np.ndarray) -> DescriptorsAt:
    """A `DescriptorSource` that needs no network: the samples around each position, less their mean."""
    phases, last = _blurred_phases(np.ascontiguousarray(series, np.float64)), series.shape[1] - 1.0
    return lambda positions: _patches(phases, np.asarray(positions, float), last)


@kernel
def _blurred_phases(series: np.ndarray) -> np.ndarray:
    """The padded series as (channels, spacing, length / spacing), so a patch's points are neighbours."""
    channels, length = series.shape
    count = length // _PATCH_SPACING + 2 * _PATCH_REACH + 2
    phases, padded = np.empty((channels, _PATCH_SPACING, count), np.float32), np.empty(count * _PATCH_SPACING)
    for channel in range(channels):
        for t in range(len(padded)):
            padded[t] = series[channel, min(max(t - _PATCH_SPACING * _PATCH_REACH, 0), length - 1)]
        blurred = triangular_mean(padded, np.int64(_PATCH_SPACING + 1))
        for t in range(len(padded)):
            phases[channel, t % _PATCH_SPACING, t // _PATCH_SPACING] = blurred[t]
    return phases


@reducing_kernel
def _patches(phases: np.ndarray, positions: np.ndarray, last: float) -> np.ndarray:
    channels, _, count = phases.shape
    patches = np.empty((len(positions), channels * (_PATCH_POINTS + 1)), np.float32)
    means, scales = np.empty(len(positions), np.float32), np.empty(len(positions), np.float32)
    for channel in range(channels):  # in three loops, so that no patch waits for the root of the last
        own = advance(pointer(phases), channel * _PATCH_SPACING * count)
        for k in range(len(positions)):
            place = min(max(positions[k], 0.0), last)
            below, share = int(place), np.float32(place - int(place))
            low = advance(own, below % _PATCH_SPACING * count + below // _PATCH_SPACING)
            high = advance(own, (below + 1) % _PATCH_SPACING * count + (below + 1) // _PATCH_SPACING)
            patch = advance(pointer(patches), (k * channels + channel) * (_PATCH_POINTS + 1))
            pivot, total, squares = low[0] + (high[0] - low[0]) * share, np.float32(0), np.float32(0)
            for t in range(1, _PATCH_POINTS):
                value = low[t] + (high[t] - low[t]) * share - pivot
                total, squares = total + value, squares + value * value
            for t in range(1, _PATCH_POINTS):
                patch[t] = low[t] + (high[t] - low[t]) * share - pivot
            means[k], scales[k] = total / np.float32(_PATCH_POINTS), squares
        for k in range(len(positions)):
            squares = (
                scales[k] - np.float32(_PATCH_POINTS) * means[k] * means[k] + np.float32(_PATCH_CONSTANT**2)
            )
            scales[k] = np.float32(1) / np.sqrt(squares * np.float32(channels))
        for k in range(len(positions)):
            patch = advance(pointer(patches), (k * channels + channel) * (_PATCH_POINTS + 1))
            mean, scale = means[k], scales[k]
            for t in range(1, _PATCH_POINTS):
                patch[t] = (patch[t] - mean) * scale
            patch[0], patch[_PATCH_POINTS] = -mean * scale, np.float32(_PATCH_CONSTANT) * scale
    return patches
