"""Parquet and Feather."""

import json
import re

import pyarrow as pa
from pyarrow import compute, feather, ipc, parquet

from timepoint.io.file import File
from timepoint.tables.frame_table import table_of_frame
from timepoint.tables.table import Table

# A Feather file's compressed buffer starts with its unpacked size, and then LZ4's or Zstandard's mark.
_COMPRESSED = re.compile(rb"\0\0(\x04\x22\x4d\x18|\x28\xb5\x2f\xfd)")
_TEXT = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def read(file: File) -> Table:
    source = pa.BufferReader(file.content)
    if file.content.startswith(b"PAR1"):
        table = _parquet(file, source)
    else:
        places = (found.start() for found in _COMPRESSED.finditer(file.content) if found.start() % 8 == 6)
        file.check_size(sum(int.from_bytes(file.content[place - 6 : place], "little") for place in places))
        is_stream = file.content.startswith(b"\xff")
        table = (
            ipc.open_stream(source).read_all() if is_stream else feather.read_table(source, use_threads=False)
        )
        _check_unpacked(file, table)
    if not table.num_rows:
        raise ValueError(f"{file.source} is empty")
    return table_of_frame(_for_pandas(table).to_pandas(), file.source)  # pandas restores any index


def _parquet(file: File, source: pa.BufferReader) -> pa.Table:
    stored = parquet.ParquetFile(source, arrow_extensions_enabled=False)
    groups = list(map(stored.metadata.row_group, range(stored.num_row_groups)))
    columns = list(map(stored.schema.column, range(stored.metadata.num_columns)))
    file.check_size(sum(max(group.total_byte_size, 0) for group in groups))
    file.check_cells(sum(max(group.num_rows, 0) for group in groups) * len(columns))
    # Lists and text can be far larger than that. Arrow aborts if it is asked for their sizes in a damaged
    # file, but a scan of them only raises.
    unsure = [n for n, c in enumerate(columns) if c.max_repetition_level or c.physical_type == "BYTE_ARRAY"]
    if unsure:
        stored.reader.scan_contents(unsure)
    chunks = [group.column(n) for group in groups for n in unsure]
    file.check_cells(sum(max(chunk.num_values, 0) for chunk in chunks))
    # Text is first read as it is stored, once for each distinct value.
    coded = {c.path_in_schema for c in chunks if c.physical_type == "BYTE_ARRAY" and c.has_dictionary_page}
    coded -= {c.path_in_schema for c in chunks if any(name.startswith("DELTA") for name in c.encodings)}
    options = {"arrow_extensions_enabled": False, "page_checksum_verification": True}
    table = parquet.ParquetFile(source, read_dictionary=sorted(coded), **options).read()
    _check_unpacked(file, table)
    return table.cast(stored.schema_arrow)


def _check_unpacked(file: File, table: pa.Table) -> None:
    table.validate(full=True)
    file.check_cells(max(table.num_rows, _longest(table)) * table.num_columns)
    file.check_size(sum(_text_bytes(chunk) for column in table.columns for chunk in column.chunks))


def _items(array: pa.Array) -> pa.Array:
    while hasattr(array, "value_lengths") and pa.types.is_nested(array.type):
        array = array.values
    return array


def _longest(table: pa.Table) -> int:
    """The most items in a column's lists: what stands beside a list is repeated for each of its items."""
    return max((sum(len(_items(chunk)) for chunk in column.chunks) for column in table.columns), default=0)


def _text_bytes(array: pa.Array) -> int:
    """Of a dictionary's text, once every cell has its own copy."""
    array = _items(array)
    if pa.types.is_struct(array.type):
        return sum(map(_text_bytes, array.flatten()))
    if not pa.types.is_dictionary(array.type) or array.dictionary.type not in _TEXT:
        return 0
    return compute.sum(compute.binary_length(array.dictionary).take(array.indices)).as_py() or 0


def _for_pandas(table: pa.Table) -> pa.Table:
    """pandas holds no time of day to the nanosecond, and cannot read its own names for Arrow's lists."""
    for number, field in enumerate(table.schema):
        if field.type == pa.time64("ns"):
            table = table.set_column(number, field.name, table[number].cast(pa.time64("us"), safe=False))
    stored = table.schema.pandas_metadata or {}
    for column in stored.get("columns", ()):
        if str(column.get("numpy_type")).endswith("[pyarrow]") and not column["numpy_type"].startswith(
            "timestamp"
        ):
            column["numpy_type"] = "object"
    return table.replace_schema_metadata({"pandas": json.dumps(stored)} if stored else None)
