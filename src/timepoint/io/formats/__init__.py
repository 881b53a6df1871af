"""One small reader for each format. Each has `read(file: File) -> Table`, and loads only when it is needed.

To add a format, write its file and give it a row in `KINDS`.
"""

import csv
import re
from importlib import import_module
from typing import NamedTuple

from timepoint.checks import silenced
from timepoint.io.file import File
from timepoint.tables.table import Table


class Kind(NamedTuple):
    name: str
    module: str
    suffixes: str
    start: bytes | None = None  # a pattern that the content begins with
    member: bytes = b""  # for a zip archive, part of the name of a file in it


KINDS = (
    Kind("Parquet", "arrow", ".parquet .pq", b"PAR1"),
    Kind("Feather", "arrow", ".feather .arrow", b"ARROW1|FEA1|\xff\xff\xff\xff"),
    Kind("Excel", "workbook", ".xlsx .xlsm .xlsb", b"PK\x03\x04", b"xl/workbook."),
    Kind("Excel", "workbook", ".xls", b"\xd0\xcf\x11\xe0"),
    Kind("ODS", "workbook", ".ods", b"PK\x03\x04", b"opendocument.spreadsheet"),
    Kind("WAV", "audio", ".wav", b"(RIFF|RIFX|RF64)....WAVE"),
    Kind("FLAC", "audio", ".flac", b"fLaC"),
    Kind("MP3", "audio", ".mp3", rb"ID3[\x02-\x04]\0|\xff[\xe2\xe3\xf2\xf3\xfa\xfb]"),
    Kind("Ogg", "audio", ".ogg .oga .opus", b"OggS\0"),
    Kind("AIFF", "audio", ".aiff .aif .aifc", b"FORM....AIF[FC]"),
    Kind("AU", "audio", ".au", rb"\.snd\0"),
    Kind("NIST", "audio", ".sph .nist", b"NIST_1A"),
    Kind("EDF", "edf", ".edf .bdf", rb"(0 {7}|\xffBIOSEMI).{160}\d\d\D\d\d\D"),
    Kind(
        "MATLAB",
        "matlab",
        ".mat",
        rb"MATLAB \d|[\0\x0a\x14\x1e\x28\x32]\0{3}.{8}\0{4}[\x02-\x40]\0{3}[A-Za-z]",
    ),
    Kind(".npy", "arrays", ".npy", b"\x93NUMPY"),
    Kind(".npz", "arrays", ".npz", b"PK\x03\x04", b".npy"),
    Kind("LAS", "las", ".las"),
    Kind("JSON", "json_records", ".json .jsonl .ndjson"),
    Kind(".ts", "ts", ".ts"),
    Kind("delimited text", "delimited", ".csv .tsv .txt .dat"),
)
KNOWN = ", ".join(dict.fromkeys(kind.name for kind in KINDS)) + ", and any of them gzipped"
SUFFIXES = {suffix for kind in KINDS for suffix in kind.suffixes.split()}
_TEXT_STARTS = {
    "las": r"(\s*#.*\n)*\s*~[VvWw]",
    "json_records": r'\s*(\{\s*"|\[\s*(["\[{]|-?\d[^\]]*,|null|NaN))',
    "ts": r"(?i)(\s*[#%].*\n)*\s*@",
}
_MARKUP = re.compile(
    r"\s*(<\?[^>]*>\s*|<!--(?s:.*?)-->\s*|<!\w[^>]*>\s*)*+<(?P<root>[A-Za-z][\w:.-]*)(?=[\s>](?s:.*?)(</|/>))"
)


def read_table(file: File) -> Table:
    """A file's table, by its content first and its suffix second."""
    kind = _kind_of(file)
    reader = import_module(f"{__name__}.{kind.module}")
    if kind.module in ("delimited", "ts"):
        try:
            return reader.read(file)
        except csv.Error as error:  # such as a quote that is never closed
            raise ValueError(f"{file.source}: {error}") from None
    try:
        with silenced("lasio"):
            return reader.read(file)
    except (KeyboardInterrupt, Warning):
        raise
    except MemoryError:
        raise MemoryError(f"{file.source} needs more memory than there is, or is damaged") from None
    except BaseException as error:  # each library has errors of its own, and a Rust panic is no Exception
        if isinstance(error, ValueError) and file.source in str(error):
            raise
        raise file.damaged(kind.name, f"{type(error).__name__}: {error!s:.120}") from None


def _kind_of(file: File) -> Kind:
    for kind in KINDS:
        if kind.start and re.match(kind.start, file.content[:256], re.DOTALL) and kind.member in file.content:
            return kind
    by_suffix = next((kind for kind in KINDS if file.suffix in kind.suffixes.split()), KINDS[-1])
    if file.is_binary():
        if by_suffix.start:
            raise file.damaged(by_suffix.name, "it does not begin as one")
        raise ValueError(
            f"{file.source} is a binary file of a kind that is not read. These are: {KNOWN}. "
            "If it is text, name its --encoding"
        )
    start = file.text[:65536]
    if markup := _MARKUP.match(start):
        name = {"gpx": "a GPX track", "html": "a web page"}.get(
            markup["root"].lower(), f"a <{markup['root']}>"
        )
        raise ValueError(f"{file.source} is XML ({name}), which is not read: export it as CSV")
    by_content = [k for k in KINDS if k.module in _TEXT_STARTS and re.match(_TEXT_STARTS[k.module], start)]
    if by_content and by_content[0].module == "ts" and not re.search(r"(?im)^\s*@data\s*$", start):
        by_content = []
    if not by_content and by_suffix.start and not re.search(r"\d\s*\n", start):
        raise file.damaged(by_suffix.name, "it does not begin as one")
    # Instruments write text under any suffix, even .xls.
    return by_content[0] if by_content else KINDS[-1] if by_suffix.start else by_suffix
