"""A file's own time stamps, at positions between its samples."""

import numpy as np

from timepoint.series import sample_at
from timepoint.tables.stamps import ISO_DATE, as_numbers


def times_at(times: list[str], positions: np.ndarray) -> list[str]:
    """Numbers and ISO dates are interpolated. Any other stamp is the nearest sample's, as typed."""
    placed, positions = ~np.isnan(positions), np.nan_to_num(positions)
    between = nearest = [times[index] for index in np.rint(positions).astype(int).tolist()]
    numbers = np.array(as_numbers(times), dtype=float)
    if np.isfinite(numbers).all():
        step = float(np.ptp(numbers)) / len(numbers) or 1.0
        decimals = max(0, 4 - int(np.floor(np.log10(step))))
        between = [f"{value:.{decimals}f}" for value in sample_at(numbers, positions).tolist()]
    elif all(map(ISO_DATE.fullmatch, times)):
        moments = np.array(times, dtype="datetime64[us]")
        offsets = sample_at((moments - moments[0]).astype(float), positions).astype("timedelta64[us]")
        between = [str(moment).replace("T", times[0][10:11] or "T") for moment in moments[0] + offsets]
    on_sample = np.abs(positions - np.rint(positions)) < 5e-5
    return [
        (typed if exact else value) if is_placed else ""
        for typed, value, exact, is_placed in zip(nearest, between, on_sample, placed, strict=True)
    ]
