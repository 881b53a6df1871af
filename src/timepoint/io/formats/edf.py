"""EDF and BDF, in physical units."""

import re
import warnings
from dataclasses import replace
from typing import Any

import edfio
import numpy as np

from timepoint.io.file import File
from timepoint.tables.table import Table


def read(file: File) -> Table:
    with warnings.catch_warnings(record=True, action="always") as complaints:
        edf = (edfio.read_edf if file.content[0] != 0xFF else edfio.read_bdf)(
            file.content, header_encoding="latin-1"
        )
    is_open_ended = int(file.content[236:244]) == -1  # a recorder that is still running gives no count
    if complaints and not is_open_ended:
        raise file.damaged("EDF", str(complaints[0].message))
    signals: list[Any] = list(edf.signals)
    if not signals:
        raise ValueError(f"{file.source} holds no signal, only annotations")
    if file.options.columns is not None:
        names = [signal.label for signal in signals]
        index = Table.of_recording(file.source, [np.zeros(1)] * len(names), names, [""] * len(names), 0)
        signals = [signals[index.column(name, "--columns")] for name in file.options.columns]
    rates = sorted({signal.sampling_frequency for signal in signals}, reverse=True)
    if len(rates) > 1:
        listed = "; ".join(
            f"{rate:g} Hz: {', '.join(s.label for s in signals if s.sampling_frequency == rate)}"
            for rate in rates
        )
        raise ValueError(
            f"{file.source} has channels at several rates ({listed}): pick those of one with --columns"
        )
    if file.content[195:197] == b"+D" and _has_breaks(file.content, edf):
        raise ValueError(
            f"{file.source} is a recording with breaks (EDF+D): export each part as a file of its own"
        )
    file.check_cells(sum(len(signal.digital) for signal in signals))
    columns = [signal.data for signal in signals]
    table = Table.of_recording(
        file.source,
        [*columns, np.arange(len(columns[0])) / rates[0]],
        [*(signal.label for signal in signals), "time"],
        [*(signal.physical_dimension for signal in signals), "s"],
        -1,
    )
    return replace(table, kind="picked")


def _has_breaks(content: bytes, edf: Any) -> bool:
    """edfio compares the records' onsets exactly, which fails for records of 0.1 s."""
    onsets = np.array(re.findall(rb"\+(\d+\.?\d*)\x14\x14", content), float)
    if len(onsets) != edf.num_data_records:
        return not edf.is_continuous
    return not np.allclose(np.diff(onsets), edf.data_record_duration, rtol=1e-4, atol=0)
