"""Where each sample of one series goes in another."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from timepoint.alignment.carrying import carried
from timepoint.alignment.ties import NO_TIES, narrowed, through
from timepoint.alignment.warps import inverted, without_falls
from timepoint.inputs.conversion import as_floats
from timepoint.inputs.stamps import Clock
from timepoint.inputs.types import SeriesLike, Stamps
from timepoint.series import sample_at


@dataclass(frozen=True, eq=False)
class Alignment:
    """The alignment of a series x to a series y, from a matcher's `align`.

    Attributes:
        distance: The matcher's distance between the two; with free ends, between the parts that overlap.
        matches: The DTW path (M, 2), as positions in x and in y.
        warp: For each sample of x, its fractional position in y (len(x),). It never decreases. With free
            ends, it is NaN where x has no counterpart.
        uncertainty: The half-width of a 90% interval around `warp` (len(x),), in y's samples.
        score: How alike the two look once aligned, from 0 to 1.
        confidence: The chance that the two correspond, and that the warp is in the right place. Under 0.5,
            do not rely on the alignment.

    The last three are None from `DTW`, and with `refine=False`.

    Example:
        >>> alignment = timepoint.DTW().align([0, 0, 5, 0], [0, 5, 0, 0])
        >>> alignment.warp
        array([0., 0., 1., 3.])
    """

    distance: float
    matches: np.ndarray = field(repr=False)
    warp: np.ndarray = field(repr=False)
    _length_of_y: int = field(repr=False)
    uncertainty: np.ndarray | None = field(default=None, repr=False)
    score: float | None = None
    confidence: float | None = None
    _runner_up: np.ndarray | None = field(default=None, repr=False)

    _ties: np.ndarray = field(default_factory=lambda: NO_TIES, repr=False)
    _clocks: tuple[Clock, Clock] | None = field(default=None, repr=False)

    def map(self, positions: ArrayLike) -> np.ndarray:
        """Find where some places of x lie in y, such as the times of annotated events.

        Args:
            positions: Fractional samples of x, counted from 0: one number, or an array of any shape.

        Returns:
            Their positions in y, in the same shape. They are NaN outside x, and where it has no counterpart.

        Example:
            >>> timepoint.DTW().align([0, 0, 5, 0], [0, 5, 0, 0]).map([2, 2.5, 7])
            array([ 1.,  2., nan])
        """
        positions = as_floats(positions, "positions")
        inside = (positions >= 0) & (positions <= len(self.warp) - 1)
        return np.where(inside, sample_at(self.warp, np.where(inside, positions, 0)), np.nan)[()]

    def inverse(self) -> "Alignment":
        """Turn the alignment round, without aligning again.

        Returns:
            The `Alignment` of y to x. Its warp has a place in x for each sample of y, and its uncertainty is
            in x's samples.

        Example:
            >>> timepoint.DTW().align([0, 5, 0], [0, 0, 5, 0]).inverse().map(2)
            np.float64(1.0)
        """
        n, m, ties = len(self.warp), self._length_of_y, self._ties[:, ::-1]
        warp, uncertainty = through(inverted(self.warp, m), ties, n), None
        if self.uncertainty is not None:
            rows = np.flatnonzero(~np.isnan(self.warp + self.uncertainty))
            bounds = (without_falls((self.warp + sign * self.uncertainty)[rows]) for sign in (-1, 1))
            late, early = (np.interp(np.arange(m), bound, rows) for bound in bounds)
            # At an end, one bound has run out.
            uncertainty = np.where(
                (early > rows[0]) & (late < rows[-1]),
                (late - early) / 2,
                np.maximum(late - warp, warp - early),
            )
            uncertainty = narrowed(np.where(np.isnan(warp), np.nan, uncertainty.clip(0)), warp, ties)
        rival = None if self._runner_up is None else self._runner_up[::-1]
        matches, verdict = self.matches[:, ::-1].copy(), (self.score, self.confidence, rival)
        return Alignment(self.distance, matches, warp, n, uncertainty, *verdict, ties, clocks_of(self)[::-1])

    def apply(
        self, values: SeriesLike, *, kind: str | None = None, times: Stamps | None = None
    ) -> np.ndarray:
        """Move values from y's time axis onto x's.

        Args:
            values: y itself, or anything else that was recorded with it: (..., len(y)), or a data frame with
                a row for each sample.
            kind: "linear" interpolates, and is the default for numbers. "nearest" takes the nearest sample's
                value, and is the default for text, categories, booleans and dates; ask for it with label
                codes. "area" keeps sums, as counts and the areas of peaks need.
            times: For values at another rate than y's: their stamps, on the clock of y's. If y had no stamps,
                their positions in y's samples.

        Returns:
            An array (..., len(x)). Where x has no counterpart, or a value was missing, it is NaN; for text
            and booleans None, and for dates NaT.

        Example:
            >>> alignment = timepoint.DTW().align([0, 0, 5, 0], [0, 5, 0, 0])
            >>> alignment.apply([10, 20, 30, 40])
            array([10., 10., 20., 40.])
            >>> alignment.apply(["rest", "peak", "rest", "end"]).tolist()
            ['rest', 'rest', 'peak', 'end']
        """
        return carried(values, self.warp, clocks_of(self)[1], kind, times)


def clocks_of(alignment: Alignment) -> tuple[Clock, Clock]:
    return alignment._clocks or (Clock(len(alignment.warp)), Clock(alignment._length_of_y))


def ties_of(alignment: Alignment) -> np.ndarray:
    return alignment._ties


def length_of_y(alignment: Alignment) -> int:
    return alignment._length_of_y


def runner_up_of(alignment: Alignment) -> np.ndarray | None:
    """With free ends, another place that fits nearly as well: its ends (2, 2) in x and in y."""
    return alignment._runner_up
