"""A workbook's size, before it is read: the library reserves every cell up to the last, or else aborts."""

import re
import subprocess
import sys
import zipfile

from timepoint.io.file import File

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_SHARED_CELL = re.compile(rb' t="s"[^>]*>\s*<(?:\w+:)?v>(\d+)')
_ODS_TAG = re.compile(rb"<(?:table:(table-row|(?:covered-)?table-cell|table)|text:(s))(?=[\s/>])([^>]*)>")
_REPEATS = re.compile(rb"""(?:-repeated|text:c)\s*=\s*["'](\d+)""")
_TRIAL = """
import contextlib, io, sys
from python_calamine import CalamineWorkbook
content = sys.stdin.buffer.read()
with contextlib.suppress(ImportError, ValueError, OSError):
    import resource
    resource.setrlimit(resource.RLIMIT_DATA, (int(sys.argv[1]),) * 2)
with contextlib.suppress(BaseException):
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for name in book.sheet_names:
        with contextlib.suppress(BaseException):
            book.get_sheet_by_name(name)
"""


def check_workbook(file: File) -> None:
    archive = file.archive() if file.content.startswith(b"PK") else None
    if archive is not None and "content.xml" in archive.namelist():
        _check_ods(file, archive.read("content.xml"))
    elif archive is not None and "xl/workbook.bin" not in archive.namelist():
        _check_xlsx(file, archive)
    else:  # the binary formats cannot be measured so, and are tried in a process of their own
        room = (100 + 16 * file.options.size_limit) << 20
        if subprocess.run(
            [sys.executable, "-P", "-c", _TRIAL, str(room)], input=file.content, capture_output=True
        ).returncode:
            raise file.damaged("Excel", "it states a size that is far over --size-limit")


def _check_xlsx(file: File, archive: zipfile.ZipFile) -> None:
    strings = archive.read("xl/sharedStrings.xml") if "xl/sharedStrings.xml" in archive.namelist() else b""
    lengths = list(map(len, re.split(rb"<(?:\w+:)?si[ >/]", strings)[1:]))
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and (cells := _FILLED_CELL.findall(sheet := archive.read(name))):
            letters = max({column for column, _ in cells}, key=lambda column: (len(column), column))
            width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
            file.check_cells(width * max(int(row) for _, row in cells))
            if max(lengths, default=0) > 256:  # each cell gets a copy of its shared text
                file.check_size(
                    sum(lengths[n] for n in map(int, _SHARED_CELL.findall(sheet)) if n < len(lengths))
                )


def _check_ods(file: File, content: bytes) -> None:
    """A row, a cell or a space may stand for any number of copies."""
    rows = copies = columns = height = width = repeats = before = text = last = 0
    for tag in _ODS_TAG.finditer(content) if b"-repeated" in content or b"text:c" in content else ():
        count = int(found[1]) if (found := _REPEATS.search(tag[3])) else 1
        text += (tag.start() - last + (count if tag[2] else 0)) * max(copies * repeats - 1, bool(tag[2]))
        last = tag.end()
        if tag[1] == b"table":
            before, rows, height, width, repeats = before + height * width, 0, 0, 0, 0
        elif tag[1] == b"table-row":
            rows, copies, columns, repeats = rows + count, count, 0, 0
        elif tag[1]:
            columns, repeats = columns + count, count * (b"value" in tag[3])
            height, width = (rows, max(width, columns)) if repeats else (height, width)
    file.check_cells(before + height * width)
    file.check_size(text)
