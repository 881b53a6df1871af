"""MATLAB files up to version 7."""

import numpy as np
from scipy.io import loadmat

from timepoint.inputs.conversion import as_floats
from timepoint.io.file import File
from timepoint.io.formats.arrays import flattened, table_of_arrays
from timepoint.io.formats.matlab_check import MatlabCheck
from timepoint.tables.table import Table


def read(file: File) -> Table:
    if file.content.startswith(b"MATLAB 7.3"):
        raise ValueError(
            f"{file.source} is a MATLAB 7.3 file, which is not read: save it with the option -v7"
        )
    if 0 not in file.content[:4]:  # as SciPy tells version 5 from version 4
        MatlabCheck(file).run()
    stored = loadmat(file.stream(), simplify_cells=True)
    fields = flattened({name: value for name, value in stored.items() if not name.startswith("__")})
    arrays = {name: value for name, value in fields if isinstance(value, np.ndarray) and value.size}
    file.check_cells(sum(array.size for array in arrays.values()))
    cells = [name for name, array in arrays.items() if array.dtype == object and np.ndim(array.flat[0]) > 0]
    if not cells or file.options.sheet not in (None, *cells):
        return table_of_arrays(file, arrays, long_side_is_time=True)
    members = [np.atleast_2d(as_floats(cell, file.source)) for cell in arrays[file.pick(cells, "array")].flat]
    labels = [array for name, array in arrays.items() if name not in cells and array.shape == (len(members),)]
    series = [member if len(member) <= member.shape[1] else member.T for member in members]
    return Table.of_series(file.source, series, labels[0] if len(labels) == 1 else None)
