"""The `.ts` format of aeon and sktime.

aeon's own reader changes the case of labels and drops minus signs after time stamps, so we read it here.
"""

import math
import re

import numpy as np

from timepoint.io.file import File
from timepoint.tables.cells import to_number
from timepoint.tables.table import Table


def read(file: File) -> Table:
    source, text = file.source, file.text
    file.check_text(text, ",")
    lines = enumerate(map(str.strip, text.split("\n")), start=1)
    flags = {}
    for _, line in lines:
        words = line.lower().split()
        if words == ["@data"]:
            break
        if len(words) > 1:
            flags[words[0]] = words[1] == "true"
    else:
        raise ValueError(f"{source} has no @data line, which a .ts file needs")
    rows = {
        number: (re.sub(r"\([^()]*,([^(),]*)\)", r"\1", line) if flags.get("@timestamps") else line)
        for number, line in lines
        if line and not line.startswith(("#", "%"))
    }
    if not rows:
        raise ValueError(f"{source} holds no series")
    fields = {number: line.removesuffix(":").split(":") for number, line in rows.items()}
    declared = [flags[name] for name in ("@classlabel", "@targetlabel") if name in flags]
    # With nothing declared, one last value after a longer channel is a label.
    declared = declared or [all("," in own[0] and "," not in own[-1] for own in fields.values())]
    labelled = any(declared) and not all(line.endswith(":") for line in rows.values())
    collection, labels, size = [], [], 0
    for number, channels in fields.items():
        if labelled:
            if len(channels) < 2 or rows[number].endswith(":"):
                raise ValueError(f"{source}, line {number}: the class label after ':' is missing")
            labels.append(channels.pop().strip())
        file.check_cells(size := size + len(channels) * max(channel.count(",") + 1 for channel in channels))
        collection.append(_series(channels, f"{source}, line {number}"))
    return Table.of_series(source, collection, labels if labelled else None)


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
