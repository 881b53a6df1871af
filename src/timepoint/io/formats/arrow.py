"""Parquet and Feather."""

import pyarrow as pa
from pyarrow import feather, ipc, parquet

from timepoint.io.file import File
from timepoint.tables.frame_table import table_of_frame
from timepoint.tables.table import Table


def read(file: File) -> Table:
    source = pa.BufferReader(file.content)
    if file.content.startswith(b"PAR1"):
        stored = parquet.ParquetFile(source, arrow_extensions_enabled=False)
        groups = list(map(stored.metadata.row_group, range(stored.num_row_groups)))
        file.check_size(sum(group.total_byte_size for group in groups))
        file.check_cells(
            sum(group.column(n).num_values for group in groups for n in range(group.num_columns))
        )
        table = stored.read()
    elif file.content.startswith(b"FEA1"):
        table = feather.read_table(source)
    else:
        table = _batches(file, source)
    table.validate(full=True)
    file.check_cells(table.num_rows * table.num_columns)
    if not table.num_rows:
        raise ValueError(f"{file.source} is empty")
    return table_of_frame(table.to_pandas(), file.source)  # pandas restores the index that it stored


def _batches(file: File, source: pa.BufferReader) -> pa.Table:
    """Feather does not say its unpacked size, so it is counted as the batches come."""
    if file.content.startswith(b"ARROW1"):
        reader = ipc.open_file(source)
        stored = map(reader.get_batch, range(reader.num_record_batches))
    else:
        stored = reader = ipc.open_stream(source)
    batches, size = [], 0
    for batch in stored:
        file.check_size(size := size + batch.nbytes)
        batches.append(batch)
    return pa.Table.from_batches(batches, reader.schema)
