"""The `.ts` format of aeon and sktime.

aeon's own reader changes the case of labels and drops minus signs after time stamps, so we read it here.
"""

import math
import re

import numpy as np

from timepoint.io.cells import to_number


def is_ts(text: str) -> bool:
    return re.search(r"^\s*@data\s*$", text, re.IGNORECASE | re.MULTILINE) is not None


def read_ts(text: str, source: str) -> tuple[list[np.ndarray], list[str] | None]:
    """Series (channels, length) with NaN for missing values, and their labels if the file has any."""
    lines = enumerate(map(str.strip, text.split("\n")), start=1)
    flags = set()
    for _, line in lines:
        words = line.lower().split()
        if words == ["@data"]:
            break
        if words[1:2] == ["true"]:
            flags.add(words[0])
    else:
        raise ValueError(f"{source} has no @data line, which a .ts file needs")
    labelled = bool(flags & {"@classlabel", "@targetlabel"})
    collection, labels = [], []
    for number, line in lines:
        if not line or line.startswith(("#", "%")):
            continue
        if "@timestamps" in flags:
            line = re.sub(r"\([^()]*,([^(),]*)\)", r"\1", line)
        channels = line.split(":")
        if labelled:
            if len(channels) < 2:
                raise ValueError(f"{source}, line {number}: the class label after ':' is missing")
            labels.append(channels.pop().strip())
        collection.append(_series(channels, f"{source}, line {number}"))
    if not collection:
        raise ValueError(f"{source} holds no series")
    return collection, labels if labelled else None


def _series(channels: list[str], place: str) -> np.ndarray:
    rows = [channel.split(",") for channel in channels]
    series = np.full((len(rows), max(map(len, rows))), np.nan)
    column = 0
    for values, cells in zip(series, rows, strict=True):
        for index, cell in enumerate(cells):
            column += 1
            number = to_number(cell.strip())
            if number is None or math.isinf(number):
                raise ValueError(f"{place}, column {column}: {cell!r:.60} is not a finite number")
            values[index] = number
    return series
