"""Where results and messages go."""

import sys

from timepoint.io.atomic import write_atomically


def emit(text: str, output: str | None) -> None:
    """Write a result to the `--output` file, or else to stdout."""
    if output in (None, "-"):
        sys.stdout.write(text)
    else:
        write_atomically(str(output), text)


def note(message: str) -> None:
    print(message, file=sys.stderr)


def aligned_table(rows: list[list[str]]) -> str:
    """Rows as text: the first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )
