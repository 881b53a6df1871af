"""`Index`: its answers, its files, and what goes wrong with them."""

import errno
import io
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from support import FIXTURES, assert_refused, rows_of, walks

import timepoint
from timepoint.index import index as module
from timepoint.index import inverted_file


@pytest.fixture(autouse=True)
def _short_lists(monkeypatch):
    monkeypatch.setattr(module, "_SKETCHED", 64)
    monkeypatch.setattr(module, "_FEWEST_SKETCHED", 64)
    monkeypatch.setattr(inverted_file, "_FEWEST_LISTED", 75)
    monkeypatch.setattr(inverted_file, "_SCANNED", 3)
    monkeypatch.setattr(module, "_RANKED", 24)
    monkeypatch.setattr(module, "_RANKED_FOR_A_NEIGHBOUR", 4)


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "index"


def content(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.name != ".lock"}


def test_a_growing_index_answers_as_the_matcher_does(model, rng, folder):
    X = [walks(rng, 2, length) for length in rng.integers(60, 100, 400)]
    reader = timepoint.Index(folder)
    for start, stop in (
        (0, 1),
        (1, 70),
        (70, 100),
        (100, 390),
        (390, 400),
    ):  # across two fits of the projection
        timepoint.Index(folder).add(X[start:stop])
        assert len(reader) == stop and reader.nearest([X[stop - 1]])[1].tolist() == [[stop - 1]]
    Q = [X[n] + rng.normal(0, 0.2, X[n].shape) for n in range(0, 400, 40)]
    np.testing.assert_array_equal(reader.nearest(Q, 3, exact=True), model.nearest(Q, X, 3))
    distances, positions = reader.nearest(Q, 3)
    assert positions[:, 0].tolist() == list(range(0, 400, 40))
    np.testing.assert_array_equal(distances, np.take_along_axis(model.pairwise(Q, X), positions, 1))
    assert len(list(folder.glob("sketches*"))) == 1


def test_a_query_encodes_only_its_shortlist(rng, folder, monkeypatch):
    index, counts, encoded = timepoint.Index(folder), [], module.Index._encoded
    index.add(walks(rng, 300, 40))
    monkeypatch.setattr(module.Index, "_encoded", lambda self, X: counts.append(len(X)) or encoded(self, X))
    index.nearest(walks(rng, 1, 40))
    assert counts[0] == 1 and 0 < sum(counts[1:]) <= 24


def test_ties_go_to_the_lowest_position(rng, folder):
    index, X = timepoint.Index(folder), walks(rng, 100, 40)
    index.add(np.vstack([X, X]))
    assert index.nearest(X[7:8], 2)[1].tolist() == [[7, 107]]


def test_an_index_keeps_its_own_weights(rng, folder, tmp_path):
    shutil.copy(FIXTURES / "weights-v1.safetensors", own := tmp_path / "own.safetensors")
    X, expected = walks(rng, 90, 30), timepoint.load(own)
    timepoint.Index(folder, own).add(X)
    own.unlink()
    np.testing.assert_array_equal(
        timepoint.Index(folder).nearest(X[:1] ** 2, exact=True)[0], expected.nearest(X[:1] ** 2, X)[0]
    )
    with pytest.raises(ValueError, match="other weights than paper"):
        timepoint.Index(folder, "paper")


def test_columns_are_matched_by_name(rng, folder):
    frames = [pd.DataFrame(walks(rng, 2, 50).T, columns=["ax", "ay"]) for _ in range(4)]
    timepoint.Index(folder).add(frames)
    assert np.ravel(timepoint.Index(folder).nearest([frames[2][["ay", "ax"]]])).tolist() == [0, 2]


def test_a_query_reads_only_the_lists_that_are_near_it(rng):
    sketches = (rng.integers(0, 5, (20_000, 3)) + rng.normal(0, 0.2, (20_000, 3))).astype(np.float32)
    centroids = inverted_file.centroids_of(sketches)
    lists = inverted_file.InvertedFile(sketches, centroids, inverted_file.assigned(sketches, centroids))
    for sketch in sketches[:5]:
        true = np.square(sketches - sketch).sum(axis=1).argsort()[:10]
        assert set(true) <= set(lists.nearest(sketch[None], 200))
    assert lists._is_loaded.mean() < 0.25


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_index_opens_and_grows(folder, monkeypatch, version):
    monkeypatch.setattr(inverted_file, "_FEWEST_LISTED", 12)
    monkeypatch.setattr(module, "_SKETCHED", 8)
    monkeypatch.setattr(module, "_RANKED", 2)
    index = timepoint.Index(shutil.copytree(FIXTURES / f"index-v{version}", folder))
    waves = np.sin(np.outer(np.arange(1, 14), np.arange(24)) / 9)
    assert index.nearest(waves[3:4])[1].item() == 3
    index.add(waves[12:])
    assert json.loads((folder / "index.json").read_text())["lists"] > 0
    assert [index.nearest([wave])[1].item() for wave in waves] == list(range(13))


def test_refusals(rng, folder, tmp_path):
    index, X = timepoint.Index(folder), walks(rng, 3, 30)
    with pytest.raises(ValueError, match="is empty"):
        index.nearest(X)
    index.add(X)
    before = content(folder)
    for call, message in [
        (lambda: index.add([X[0], [1, np.inf]]), "infinite"),
        (lambda: index.add([X]), "3 channels, but the index has 1"),
        (lambda: index.nearest(X, 4), "for 3 series"),
        (lambda: timepoint.Index(tmp_path), "other files"),
        (lambda: timepoint.Index(folder / "index.json"), "is a file"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert content(folder) == before


def test_damage_is_named(rng, folder):
    timepoint.Index(folder).add(walks(rng, 80, 30))
    for name, whole in content(folder).items():
        if whole:
            (folder / name).write_bytes(whole[: len(whole) // 2])
            with pytest.raises(ValueError, match=name):
                timepoint.Index(folder)
            (folder / name).write_bytes(whole)
    manifest = json.loads((folder / "index.json").read_text())
    (folder / "index.json").write_text(json.dumps({**manifest, "format_version": 3}))
    with pytest.raises(ValueError, match="upgrade timepoint"):
        timepoint.Index(folder)


@pytest.mark.parametrize("syncs", [0, 5, 6, 8, 10])
def test_a_full_disk_loses_only_that_call(rng, folder, monkeypatch, syncs):
    index, X, left = timepoint.Index(folder), walks(rng, 200, 30), iter(range(syncs))
    index.add(X[:70])
    before = content(folder)

    def fsync(_):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"No space.*nothing was added"):
        patch.setattr(os, "fsync", fsync)
        index.add(X[70:])
    assert content(folder) == before
    index.add(X[70:])
    assert index.nearest(X[150:151])[1].item() == 150


def test_a_killed_writer_loses_only_that_call_and_readers_go_on(rng, folder):
    index, X = timepoint.Index(folder), walks(rng, 100, 30)
    index.add(X[:70])
    code = (
        "import sys, numpy as np, timepoint, timepoint.index.folder as files\n"
        "files.Folder.commit = lambda *_: (print('written', flush=True), input())\n"
        "timepoint.Index(sys.argv[1]).add(np.random.rand(500, 50))"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        subprocess.Popen([sys.executable, "-c", code, folder], **pipes) as writer,
        ThreadPoolExecutor(1) as pool,
    ):
        assert writer.stdout.readline().strip() == b"written"
        second = pool.submit(timepoint.Index(folder).add, X[70:])
        assert index.nearest(X[9:10])[1].item() == 9
        with pytest.raises(TimeoutError):
            second.result(0.3)
        writer.kill()
        second.result(60)
    assert len(index) == 100 and index.nearest(X, exact=True)[1].ravel().tolist() == list(range(100))
    assert (folder / "series.f64").stat().st_size == X.nbytes


def test_the_commands(cli, model, rng):
    X = walks(rng, 9, 40)
    pd.DataFrame(X[:5]).add_prefix("t").assign(label=["=a", *"bcde"]).to_csv("first.csv", index=False)
    np.save("second", X[5:])
    np.save("queries", X[[0, 7]])
    assert_refused(cli("search", "kept", "queries.npy"), "no index at kept")
    assert_refused(cli("index", "kept", "first.csv", "missing.csv"), "missing.csv")
    assert "added 9 series, and holds 9" in cli("index", "kept", "first.csv", "second.npy")[2]
    status, stdout, _ = cli("search", "kept", "queries.npy", "--k", 2, "--exact")
    assert status == 0 and pd.read_csv(io.StringIO(stdout))["position"].tolist() == (
        model.nearest(X[[0, 7]], X, 2)[1].ravel().tolist()
    )
    assert [list(row.values()) for row in rows_of(stdout)[::2]] == [
        ["0", "1", "0", "0", "first.csv", "0", "'=a"],
        ["1", "1", "7", "0", "second.npy", "2", ""],
    ]


def test_an_index_opens_where_the_lock_file_is_deleted_on_release(rng, folder):
    X = walks(rng, 5, 60)
    timepoint.Index(folder)
    for name in ".lock", module.MANIFEST:  # as after a creation that was killed
        (folder / name).unlink(missing_ok=True)
    timepoint.Index(folder).add(X)
    (folder / ".lock").unlink(missing_ok=True)
    assert timepoint.Index(folder).nearest(X[3:4])[1].tolist() == [[3]]


def test_faiss_starts_no_threads_and_keeps_its_setting(rng, monkeypatch):
    faiss, threads, sketches = module.keys.faiss(), [], rng.random((9, 4), np.float32)
    before, knn = faiss.omp_get_max_threads(), faiss.knn
    monkeypatch.setattr(faiss, "knn", lambda *a: threads.append(faiss.omp_get_max_threads()) or knn(*a))
    faiss.omp_set_num_threads(3)
    inverted_file.InvertedFile(sketches, sketches[:0], np.empty(0)).nearest(sketches[:1], 2)
    threads.append(faiss.omp_get_max_threads())
    faiss.omp_set_num_threads(before)
    assert threads == [1, 3]
