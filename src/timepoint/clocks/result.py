"""A straight line between two clocks, as an alignment."""

from dataclasses import dataclass, field

import numpy as np

from timepoint.alignment.result import Alignment, clocks_of
from timepoint.clocks.fit import ClockFit
from timepoint.clocks.views import ClockLine
from timepoint.inputs.stamps import Clock

_MATCHES = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class Synchronization(Alignment):
    """The offset and the drift between two devices' clocks, from a matcher's `sync`.

    An event at time `t` on x's clock is at `t + offset + drift · (t − tx[0])` on y's. This is an `Alignment`
    too, so `map`, `apply`, `inverse` and the plots work.

    Attributes:
        offset: In the stamps' unit: seconds for dates, and samples if there were no stamps.
        drift: How much faster y's clock runs. 1e-6 is one part per million.
        offset_error: The half-width of a 90% interval around `offset`, if the place is the right one.
        drift_error: The same for `drift`.
        confidence: From 0 to 1. It is under 0.5 if the two share nothing, or if another offset fits about as
            well.
        score: The correlation between what the two share, with all frequencies weighted alike.
        distance: 1 − `score`.
        warp: For each sample of x, its fractional position in y (len(x),). It is NaN where y was not
            recording.
        uncertainty: The half-width of a 90% interval around `warp`, in y's samples.
        matches: Some points (M, 2) on the line, as positions in x and in y.

    Example:
        >>> noise = np.random.default_rng(0).standard_normal(5000)
        >>> round(timepoint.load().sync(noise, noise[1200:]).offset, 1)
        -1200.0
    """

    offset: float
    drift: float
    offset_error: float
    drift_error: float
    _fit: ClockFit = field(repr=False)

    def inverse(self) -> "Synchronization":
        """Turn the line round.

        Returns:
            The `Synchronization` of y to x.

        Example:
            >>> noise = np.random.default_rng(0).standard_normal(5000)
            >>> round(timepoint.load().sync(noise, noise[1200:]).inverse().offset, 1)
            1200.0
        """
        (start, rate), pivot, error, rate_error, correlation = self._fit
        back = ClockFit(
            ClockLine(-start / rate, 1 / rate), start + rate * pivot, error, rate_error, correlation
        )
        rival = self.runner_up
        return along(
            back, clocks_of(self)[::-1], self.confidence or 0.0, None if rival is None else rival[::-1]
        )


def along(
    fit: ClockFit, clocks: tuple[Clock, Clock], confidence: float, rival: np.ndarray | None
) -> Synchronization:
    x, y = clocks
    warp = y.positions_at(fit.line.at(x.times()))
    uncertainty = fit.error_at(x.times()) * ((y.length - 1) / y.duration) + 0 * warp
    rows = np.flatnonzero(~np.isnan(warp))
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MATCHES)).astype(int)]
    return Synchronization(
        1 - fit.correlation,
        np.column_stack([rows, np.rint(warp[rows])]).astype(np.int64),
        warp,
        y.length,
        uncertainty,
        fit.correlation,
        confidence,
        rival,
        _clocks=clocks,
        offset=float(y.origin - x.origin) + float(fit.line.start),
        drift=float(fit.line.rate - 1),
        offset_error=float(fit.error_at(0.0)),
        drift_error=float(fit.rate_error),
        _fit=fit,
    )
