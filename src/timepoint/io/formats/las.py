"""LAS well logs."""

import io
import warnings

import lasio
import numpy as np

from timepoint.io.file import File
from timepoint.tables.table import Table

_USUAL_NULL = -999.25  # some logs use it without saying so


def read(file: File) -> Table:
    with warnings.catch_warnings(action="ignore"):
        # A stream, because lasio takes a string for a path or an address.
        log = lasio.read(io.StringIO(file.text), mnemonic_case="preserve")
    if len(log.curves) < 2 or not len(log.index):
        raise file.damaged("LAS", "it has no curves of data")
    columns = [
        np.where(c.data == _USUAL_NULL, np.nan, c.data) if c.data.dtype == float else c.data
        for c in log.curves
    ]
    _check_end(file, log)
    names, units = [curve.original_mnemonic for curve in log.curves], [curve.unit for curve in log.curves]
    if log.index[0] > log.index[-1]:  # logged on the way up
        columns = [column[::-1] for column in columns]
    return Table.of_recording(file.source, columns, names, units, 0)


def _check_end(file: File, log: lasio.LASFile) -> None:
    stop = next((item.value for item in log.well if item.mnemonic.upper() == "STOP"), None)
    if not isinstance(stop, float | int | np.number) or len(log.index) < 2:
        return
    step = np.median(np.diff(log.index))
    if (stop - log.index[-1]) / step > 0.9:
        raise file.damaged(
            "LAS",
            f"its data end at {log.index[-1]:g}, but its STOP is {stop:g}; correct STOP if that is wrong",
        )
