"""One small recording in every format, for the tests of the readers."""

import gzip
import io
import json

import edfio
import numpy as np
import pandas as pd
import soundfile
import xlwt
from scipy.io import savemat
from support import walks

X = (walks(np.random.default_rng(0), 3, 200) * 128).round() / 16384
FRAME = pd.DataFrame({"time": np.arange(200) / 100, "a": X[0], "b": X[1]})


def written(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def edf(*signals, annotations=None):
    made = [
        edfio.EdfSignal(
            values,
            rate,
            label=name,
            physical_dimension="uV",
            physical_range=(-1, 1),
            digital_range=(-16384, 16384),
        )
        for name, values, rate in signals
    ]
    return edfio.Edf(made, annotations=annotations).to_bytes()


def las(rows):
    head = "~Version\nVERS. 2.0:\nWRAP. NO:\n~Well\nSTRT.M 0:\nSTOP.M 1.99:\nNULL. -999.25:\n"
    curves = "~Curve\nDEPT.M :\na.API :\nb.V/V :\n~A\n"
    return (head + curves + "".join(" ".join(map(repr, row)) + "\n" for row in rows.tolist())).encode()


def xls(frame):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for row, cells in enumerate([list(frame), *frame.to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    return written(book.save)


def sound(values, rate, kind, subtype=None):
    return written(lambda file: soundfile.write(file, values, rate, subtype, format=kind))


TABLES = {
    "csv": lambda frame: frame.to_csv(index=False).encode(),
    "tsv": lambda frame: frame.to_csv(sep="\t").encode("utf-16"),
    "txt": lambda frame: frame.to_csv(sep=";", decimal=",", index=False, lineterminator="\r\n").encode(),
    "csv.gz": lambda frame: gzip.compress(frame.to_csv(index=False).encode()),
    "parquet": lambda frame: frame.to_parquet(),
    "feather": lambda frame: written(frame.to_feather),
    "xlsx": lambda frame: written(lambda file: frame.to_excel(file, startrow=2, startcol=1)),
    "ods": lambda frame: written(lambda file: frame.to_excel(file, engine="odf", index=False)),
    "json": lambda frame: frame.to_json(orient="records", double_precision=15, date_format="iso").encode(),
    "jsonl": lambda frame: frame.to_json(
        orient="records", lines=True, double_precision=15, date_format="iso"
    ).encode(),
}
RECORDINGS = {
    **{suffix: write(FRAME) for suffix, write in TABLES.items()},
    **{
        f"{orient}.json": FRAME.to_json(orient=orient, double_precision=15).encode()
        for orient in ("columns", "index", "split", "table")
    },
    "lists.json": json.dumps({"device": "x", "signals": FRAME.to_dict("list")}).encode(),
    "indexed.parquet": FRAME.set_index(pd.to_timedelta(FRAME["time"], "s").rename(None))[
        ["a", "b"]
    ].to_parquet(),
    "npz": written(lambda file: np.savez_compressed(file, **FRAME, rate=100)),
    "mat": written(
        lambda file: savemat(file, {"t": FRAME["time"].values, "x": X[:2], "fs": 100}, do_compression=True)
    ),
    "struct.mat": written(lambda file: savemat(file, {"run": FRAME.to_dict("list")})),
    "plain.mat": written(lambda file: savemat(file, {"t": FRAME["time"].values, "x": X[:2]})),
    "xls": xls(FRAME),
    **{kind.lower(): sound(X[:2].T, 100, kind) for kind in ("WAV", "FLAC", "AIFF", "AU", "NIST")},
    "rf64.wav": sound(X[:2].T, 100, "RF64"),
    "edf": edf(("a", X[0], 100), ("b", X[1], 100)),
    "las": las(FRAME.to_numpy()),
}
