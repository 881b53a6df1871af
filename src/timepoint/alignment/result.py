"""Where each sample of one series goes in another."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from timepoint.alignment.apply import apply_warp
from timepoint.alignment.ties import NO_TIES, narrowed, through
from timepoint.alignment.warps import inverted, without_falls
from timepoint.compute.deferred import Deferred
from timepoint.inputs.conversion import as_floats
from timepoint.inputs.stamps import Clock
from timepoint.inputs.types import SeriesLike, Stamps
from timepoint.series import sample_at


@dataclass(frozen=True, eq=False)
class Alignment:
    """The alignment of a series x to a series y, from a matcher's `align` or from `align_costs`.

    Attributes:
        distance: The matcher's distance between the two; with free ends, between the parts that overlap.
        matches: The DTW path (M, 2), as positions in x and in y.
        warp: For each sample of x, its fractional position in y (len(x),). It never decreases. With free
            ends, it is NaN where x has no counterpart.
        uncertainty: The half-width of a 90% interval around `warp` (len(x),), in y's samples.
        score: How alike the two look once aligned, from 0 to 1.
        confidence: The chance that the two correspond, and that the warp is in the right place. Under 0.5,
            do not rely on the alignment.

    The last three are None from `DTW`, and with `refine=False`. The last two are None from `align_costs`.
    What takes extra work is computed when it is first read, from the alignment's own copy of the series.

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

    def __getattribute__(self, name: str) -> Any:
        value = object.__getattribute__(self, name)
        return value() if type(value) is Deferred else value

    def __getstate__(self) -> dict[str, Any]:
        """A pickle or a copy holds every value, and no unfinished work."""
        return {name: getattr(self, name) for name in vars(self)}

    @property
    def runner_up(self) -> np.ndarray | None:
        """With free ends, the next best place, if it fits nearly as well; and otherwise None.

        It is an array (2, 2): that overlap's first and last position in x, and then those in y.
        """
        return self._runner_up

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
        forward, m, ties = self.warp.copy(), self._length_of_y, self._ties[:, ::-1]
        warp = through(inverted(forward, m), ties, len(forward))
        back = warp.copy()

        # The caller may change this alignment's arrays before it reads those of the inverse.
        own_widths, own_matches, own_rival = (
            _kept(self, name) for name in ("uncertainty", "matches", "_runner_up")
        )

        def uncertainty() -> np.ndarray | None:
            widths = own_widths()
            return None if widths is None else narrowed(_inverse_widths(forward, widths, back), back, ties)

        return deferred_alignment(
            distance=Deferred(lambda: self.distance),
            matches=Deferred(lambda: own_matches()[:, ::-1].copy()),
            warp=warp,
            _length_of_y=len(forward),
            uncertainty=Deferred(uncertainty),
            score=Deferred(lambda: self.score),
            confidence=Deferred(lambda: self.confidence),
            _runner_up=Deferred(lambda: None if (ends := own_rival()) is None else ends[::-1].copy()),
            _ties=ties,
            _clocks=clocks_of(self)[::-1],
        )

    def apply(
        self,
        values: SeriesLike,
        *,
        kind: str | None = None,
        times: Stamps | None = None,
        period: float | None = None,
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
            period: For values on a circle, such as 360 for headings in degrees. They are interpolated the
                short way round. Results lie from 0 to the period, or around 0 if any value is negative.

        Returns:
            An array (..., len(x)). Where x has no counterpart, or a value was missing, it is NaN; for text
            and booleans None, and for dates NaT.

        Example:
            >>> alignment = timepoint.DTW().align([0, 0, 5, 0], [0, 5, 0, 0])
            >>> alignment.apply([10, 20, 30, 40])
            array([10., 10., 20., 40.])
            >>> alignment.apply(["rest", "peak", "rest", "end"]).tolist()
            ['rest', 'rest', 'peak', 'end']
            >>> timepoint.DTW().align([0, 5, 9], [0, 5, 5, 9]).apply([340, 350, 10, 20], period=360)
            array([340.,   0.,  20.])
        """
        return apply_warp(values, self.warp, clocks_of(self)[1], kind, times, period)


def deferred_alignment(**fields: Any) -> Alignment:
    """An `Alignment`, any of whose fields may be a `Deferred` value."""
    return Alignment(**fields)


def with_fields(alignment: Alignment, **changes: Any) -> Alignment:
    """As `dataclasses.replace`, which would compute every deferred value."""
    return Alignment(**{**vars(alignment), **changes})


def _kept(alignment: Alignment, name: str) -> Callable[[], Any]:
    """A function that gives a field as it is now. One that is still deferred is computed for it alone."""
    value = vars(alignment)[name]
    return value.fresh() if type(value) is Deferred else partial(copy, copy(value))


def _inverse_widths(warp: np.ndarray, widths: np.ndarray, back: np.ndarray) -> np.ndarray:
    """The half-widths (m,) around the inverse of a warp (n,), from those around the warp."""
    rows = np.flatnonzero(~np.isnan(warp + widths))
    bounds = (without_falls((warp + sign * widths)[rows]) for sign in (-1, 1))
    late, early = (np.interp(np.arange(len(back)), bound, rows) for bound in bounds)
    is_inside = (early > rows[0]) & (late < rows[-1])  # at an end, one bound has run out
    found = np.where(is_inside, (late - early) / 2, np.maximum(late - back, back - early))
    return np.where(np.isnan(back), np.nan, found.clip(0))


def clocks_of(alignment: Alignment) -> tuple[Clock, Clock]:
    return alignment._clocks or (Clock(len(alignment.warp)), Clock(alignment._length_of_y))


def ties_of(alignment: Alignment) -> np.ndarray:
    return alignment._ties


def length_of_y(alignment: Alignment) -> int:
    return alignment._length_of_y
