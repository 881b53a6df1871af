"""No file crashes the process or takes its memory. Each test reads in a process of its own, under a cap."""

import io
import json
import struct
import sys
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from formats import FRAME, RECORDINGS, X, sound, written
from pyarrow import feather, parquet
from scipy.io import savemat
from support import run_python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the cap and the peak are read as on Linux")
_READER = """
import json, pathlib, re, resource, warnings
import numpy as np
resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
from timepoint.io.options import ReadOptions
from timepoint.io.reader import read_recording
warnings.simplefilter("ignore")
found = {}
for path in sorted(pathlib.Path().iterdir()):
    try:
        found[path.name] = read_recording(path, ReadOptions(size_limit=10)).values[:9, :999].tolist()
    except ValueError as error:
        found[path.name] = str(error)
print(json.dumps([found, int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) >> 10]))
"""
_CHECKED = written(
    lambda file: parquet.write_table(pa.table(FRAME), file, compression="none", write_page_checksum=True)
)
FILES = RECORDINGS | {
    "checked.parquet": _CHECKED,
    "npy": written(lambda file: np.save(file, X[0])),
    "ts": b"@data\n" + ":".join(",".join(map(repr, row)) for row in X[:2].tolist()).encode(),
    "ogg": sound(X[:2].T, 8000, "OGG"),
    "mp3": sound(X[:2].T, 8000, "MP3"),
}
_PLAIN_TEXT = "csv", "tsv", "txt", "jsonl", "ts", "las"  # a cut at a line's end, or in its last number
_WITH_CHECKSUMS = "csv.gz", "xlsx", "ods", "npz", "mat", "flac"


def outcomes(folder, files):
    """Each file's values or error, and the peak in MB."""
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return json.loads(run_python(_READER, cwd=folder))


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 3))])
def test_cut_and_damaged_files_give_the_series_or_an_error_that_names_them(tmp_path, seed):
    rng, files = np.random.default_rng(seed), {}
    for suffix, content in FILES.items():
        files[f"whole-0.{suffix}"] = content
        for number in range(4 if suffix == "xls" else 20):
            files[f"cut-{number}.{suffix}"] = content[: rng.integers(1, len(content))]
            spoilt, reach = np.frombuffer(content, np.uint8).copy(), rng.choice([64, 400, len(content)])
            places = rng.integers(min(reach, len(content)), size=rng.integers(1, 4)) * rng.choice([1, 1, -1])
            spoilt[places] = rng.choice([0, 0x7F, 0xFF, rng.integers(256)], len(places))
            files[f"spoilt-{number}.{suffix}"] = spoilt.tobytes()
    found, peak = outcomes(tmp_path, files)
    wrong = []
    for name, outcome in found.items():
        suffix = name.split(".", 1)[1]
        may_differ = suffix in _PLAIN_TEXT if name.startswith("cut") else suffix not in _WITH_CHECKSUMS
        if isinstance(outcome, str):
            is_right = name in outcome and not name.startswith("whole")
        else:
            is_right = may_differ or outcome == found[f"whole-0.{suffix}"]
        wrong += [(name, str(outcome)[:200])] * (not is_right)
    assert not wrong and peak < 500


def test_damage_that_the_libraries_miss_or_die_of(tmp_path):
    matlab, page = bytearray(written(lambda file: savemat(file, {"x": np.arange(50.0)}))), bytearray(_CHECKED)
    matlab[176] = 0
    page[_CHECKED.index(X[0, :2].tobytes()) + 6] ^= 1
    halved = RECORDINGS["rf64.wav"][: len(RECORDINGS["rf64.wav"]) // 2]
    found, _ = outcomes(tmp_path, {"x.mat": matlab, "x.parquet": page, "x.wav": halved})
    assert all(name in error and "damaged" in error for name, error in found.items()), found


def repeated_ods_row():
    source, target = zipfile.ZipFile(io.BytesIO(RECORDINGS["ods"])), io.BytesIO()
    row = b"<table:table-row>"
    with zipfile.ZipFile(target, "w") as book:
        for name in source.namelist():
            before, found, after = source.read(name).rpartition(row)
            repeated = row[:-1] + b' table:number-rows-repeated="1000000">'
            book.writestr(name, before + repeated * bool(found) + after)
    return target.getvalue()


def test_the_size_limit_comes_before_the_memory_is_taken(tmp_path):
    cell = np.empty((1, 2), object)
    cell[0] = np.arange(3.0), np.arange(4.0)
    cells = written(lambda file: savemat(file, {"x": cell}))
    batch = pa.table({"a": pa.chunked_array([np.zeros(30_000_000)])})
    words = pa.DictionaryArray.from_arrays(np.zeros(50_000, np.int32), ["x" * 100_000])
    texts = pa.table({"note": words, "a": np.zeros(50_000)})
    files = {
        "repeated.ods": repeated_ods_row(),
        "cells.mat": cells.replace(struct.pack("<ii", 1, 2), struct.pack("<ii", 20_000, 20_000), 1),
        "batch.feather": written(lambda file: feather.write_feather(batch, file, "zstd", chunksize=1 << 30)),
        "words.parquet": written(lambda file: parquet.write_table(texts, file, store_schema=False)),
        "words.feather": written(lambda file: feather.write_feather(texts, file)),
        "scalars.json": json.dumps([{**{f"k{n}": n for n in range(3000)}, "x": [0] * 100_000}]).encode(),
        "scalars.parquet": pd.DataFrame(
            [{**{f"k{n}": n for n in range(300)}, "x": [0] * 10**6}]
        ).to_parquet(),
        "spaced.txt": b"1 " * 5_000_000,
        "flat.json": b"[" + b"1," * 5_000_000 + b"1]",
        "flat.ts": b"@data\n" + b"1," * 5_000_000 + b"1",
    }
    found, peak = outcomes(tmp_path, files)
    assert all("--size-limit" in error for error in found.values()), {
        n: str(e)[:99] for n, e in found.items()
    }
    assert peak < 500
