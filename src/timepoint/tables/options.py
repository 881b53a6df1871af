"""What a user can say about a file."""

from dataclasses import dataclass

from timepoint.checks import check_choice, check_count


@dataclass(frozen=True)
class ReadOptions:
    """What to assume about a file, where None means to work it out. Columns go by name or number from 1.

    Args:
        layout: `rows` or `columns`: what one series, or one channel, is.
        columns: The columns (or rows, for one series laid out in rows) that hold values.
        time_column: The time or index column, or `none`.
        label_column: The column of class labels, or `none`.
        header: Whether the file has a header.
        skip_rows: Lines to pass over at the top.
        delimiter: A character, or `comma`, `semicolon`, `tab` or `space`.
        decimal: The decimal mark.
        encoding: The text encoding.
        id_column: The column that tells a long table's series apart, several with commas, or `none`.
        date_order: `dmy` or `mdy`, for dates whose day and month could swap.
        sheet: A workbook's sheet, or an array in a MATLAB or `.npz` file.
        size_limit: The most megabytes that a file may hold, once decompressed.

    Example:
        >>> from timepoint.io.options import ReadOptions
        >>> reading = ReadOptions(layout="rows", label_column="first")
    """

    layout: str | None = None
    columns: list[str] | None = None
    time_column: str | None = None
    label_column: str | None = None
    header: bool | None = None
    skip_rows: int = 0
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    id_column: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    size_limit: int = 1024

    def __post_init__(self) -> None:
        check_choice("layout", self.layout or "rows", ("rows", "columns"))
        check_choice("decimal", self.decimal or ".", (".", ","))
        check_choice("date_order", self.date_order or "dmy", ("dmy", "mdy"))
        check_count("size_limit", self.size_limit)
        check_count("skip_rows", self.skip_rows, 0)
        if self.columns is not None and not self.columns:
            raise ValueError("--columns names no column")


class Ambiguous(ValueError):
    """A table could mean two things. The remedy names flags, so frames put their own in its place."""

    def __init__(self, problem: str, remedy: str = "") -> None:
        super().__init__(f"{problem}: {remedy}" if remedy else problem)
        self.problem = problem
