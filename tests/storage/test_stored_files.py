"""Stored formats: old files keep opening, and bad ones get a clear error."""

import errno
import hashlib
import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
import torch
from support import FIXTURES, assert_refused, walks

import timepoint
from timepoint.evaluation.results import read_results
from timepoint.matching import feature_files
from timepoint.network.weights import SHIPPED_WEIGHTS, load_checkpoint, load_weights, save_weights
from timepoint.storage.atomic import write_atomically

WEIGHTS, CHECKPOINT = FIXTURES / "weights-v1.safetensors", FIXTURES / "checkpoint-v1.ckpt"
FEATURES = FIXTURES / "features-v1.safetensors"
RELEASED = json.loads((FIXTURES / "released.json").read_text())
X, Y = np.sin(np.arange(60) / 5), np.cos(np.arange(45) / 3) * np.arange(45)


def rewritten(source, target, change):
    with safetensors.safe_open(source, "numpy") as file:
        header = json.loads(file.metadata()["timepoint"])
    arrays = safetensors.numpy.load_file(source)
    change(header, arrays)
    safetensors.numpy.save_file(arrays, target, {"timepoint": json.dumps(header)})
    return target


@pytest.mark.parametrize("version", RELEASED["fixture_distance"])
def test_models_and_features_of_every_version_give_their_distance(version):
    pairs = [(X, Y)]
    if int(version) <= feature_files.FEATURES.version:
        pairs.append(timepoint.load_features(FIXTURES / f"features-v{version}.safetensors"))
        np.testing.assert_allclose(pairs[1][1].series[0], Y)
    for name in (f"weights-v{version}.safetensors", f"checkpoint-v{version}.ckpt"):
        for pair in pairs:
            distance = timepoint.load(FIXTURES / name).distance(*pair)
            assert distance == pytest.approx(RELEASED["fixture_distance"][version], rel=1e-3)


@pytest.mark.parametrize("version", RELEASED["fixture_distance"])
def test_a_checkpoint_of_every_version_resumes(cli, version):
    stem = FIXTURES / f"checkpoint-v{version}"
    resume = "fit", "--config", f"{stem}.yaml", "--ckpt_path", f"{stem}.ckpt"
    assert_refused(cli(*resume), "max_steps")
    status, stdout, stderr = cli(*resume, "--trainer.max_steps", 6)
    assert status == 0, stderr
    assert load_checkpoint("runs/fixture/latest/checkpoints/last.ckpt")["global_step"] == 6
    assert Path(stdout.split()[-1]).is_file()


def test_version_1_results_open():
    first, _ = read_results(FIXTURES / "results-v1.csv")
    assert (first.dataset, first.method, round(first.accuracy, 4), first.normalized) == (
        "GunPoint",
        "dtw",
        0.9067,
        True,
    )


def test_released_weights_never_change():
    files = list(SHIPPED_WEIGHTS.glob("*.safetensors"))
    assert {path.stem: hashlib.sha256(path.read_bytes()).hexdigest() for path in files} == RELEASED["sha256"]
    assert sum(path.stat().st_size for path in files) < 5_000_000
    assert timepoint.load().fingerprint == timepoint.load("default-v3").fingerprint


def test_features_round_trip(model, rng, tmp_path):
    saved = [model.extract(walks(rng, channels, n)) for channels, n in ((1, 30), (2, 1), (1, 600))]
    timepoint.save_features(tmp_path / "f", saved)
    for before, after in zip(saved, timepoint.load_features(tmp_path / "f"), strict=True):
        for name, value in vars(before).items():
            np.testing.assert_array_equal(getattr(after, name), value, strict=True)


def test_export(cli):
    assert cli("export", CHECKPOINT, "--output", "m.safetensors")[0] == 0
    assert timepoint.load("m.safetensors").fingerprint == timepoint.load(CHECKPOINT).fingerprint
    assert_refused(cli("export", "missing.ckpt"), "missing.ckpt")


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
@pytest.mark.parametrize(
    ("path", "load"),
    [
        (WEIGHTS, timepoint.load),
        (CHECKPOINT, timepoint.load),
        (CHECKPOINT, load_checkpoint),
        (FEATURES, timepoint.load_features),
    ],
)
def test_truncated_files(tmp_path, path, load, share):
    content = path.read_bytes()
    (tmp_path / "cut").write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match=r"cannot open .*cut"):
        load(tmp_path / "cut")


def test_other_kinds_of_file(tmp_path):
    torch.save(torch.nn.Linear(2, 2).state_dict(), tmp_path / "other.pth")
    safetensors.numpy.save_file({"w": np.zeros(2)}, tmp_path / "other.safetensors")
    for load, path, cause in [
        (timepoint.load, tmp_path / "other.pth", "another model"),
        (timepoint.load, tmp_path / "other.safetensors", "not a TimePoint weights file"),
        (timepoint.load, FEATURES, "is a TimePoint features file"),
        (timepoint.load_features, WEIGHTS, "is a TimePoint weights file"),
        (load_checkpoint, WEIGHTS, "not a training checkpoint"),
    ]:
        with pytest.raises(ValueError, match=cause):
            load(path)
    with pytest.raises(FileNotFoundError, match="shipped names are default"):
        timepoint.load("defualt")


def test_newer_versions(tmp_path):
    checkpoint = torch.load(CHECKPOINT, weights_only=True)
    checkpoint["timepoint"]["format_version"] = 99
    torch.save(checkpoint, tmp_path / "c")
    (tmp_path / "r").write_text((FIXTURES / "results-v1.csv").read_text().replace(",1\n", ",99\n"))
    for source, name in ((WEIGHTS, "w"), (FEATURES, "f")):
        rewritten(source, tmp_path / name, lambda header, _: header.update(format_version=99))
    for load, name in (
        (timepoint.load, "w"),
        (timepoint.load, "c"),
        (timepoint.load_features, "f"),
        (read_results, "r"),
    ):
        with pytest.raises(ValueError, match=r"version 99 is newer.*upgrade"):
            load(tmp_path / name)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda header, _: header["architecture"].update(widths=[10**9] * 4), "a width must be"),
        (lambda header, _: header["architecture"].update(widths=[4096] * 7), "does not fit"),
        (lambda header, _: header["architecture"].update(class_path="os.system"), "damaged"),
        (lambda header, _: header["settings"]["length"].update(target=10**12), "length must be"),
        (lambda _, arrays: arrays.pop("detector.bias"), "detector.bias does not fit"),
        (lambda _, arrays: arrays["detector.bias"].fill(np.nan), "finite"),
    ],
)
def test_weights_that_are_not_what_they_declare(tmp_path, change, cause):
    with pytest.raises(ValueError, match=cause):
        timepoint.load(rewritten(WEIGHTS, tmp_path / "w", change))


@pytest.mark.parametrize("field", ["shapes", "keypoints", "descriptors"])
def test_inconsistent_features(tmp_path, field):
    with pytest.raises(ValueError, match="damaged"):
        timepoint.load_features(
            rewritten(FEATURES, tmp_path / "f", lambda _, a: a.update({field: a[field] * 1000}))
        )


class _MakesAFolder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def test_no_file_runs_code(cli, tmp_path):
    payload = {**torch.load(CHECKPOINT, weights_only=True), "extra": _MakesAFolder(tmp_path / "ran")}
    torch.save(payload, "zipped.ckpt")
    Path("bare.ckpt").write_bytes(pickle.dumps(payload["extra"]))
    for name in ("zipped.ckpt", "bare.ckpt"):
        for load in (timepoint.load, timepoint.load_features):
            with pytest.raises(ValueError, match="cannot open"):
                load(name)
        assert_refused(cli("fit", "--config", "pretrain", "--ckpt_path", name), name)
    assert not (tmp_path / "ran").exists()


def test_a_class_named_in_a_checkpoint_is_not_imported(cli, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("open('ran', 'w')\n")
    monkeypatch.syspath_prepend(tmp_path)
    named = {"_class_path": "planted.A", "_instantiator": "planted.f", "network": {"class_path": "planted.A"}}
    torch.save({**torch.load(CHECKPOINT, weights_only=True), "hyper_parameters": named}, "named.ckpt")
    for command in ("validate", "fit"):
        assert (
            cli(
                command,
                "--config",
                FIXTURES / "checkpoint-v1.yaml",
                "--ckpt_path",
                "named.ckpt",
                "--trainer.max_steps",
                5,
            )[0]
            == 0
        )
    assert not (tmp_path / "ran").exists()


def test_a_full_disk_leaves_the_previous_file_whole(tmp_path, monkeypatch):
    def no_space(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    target = tmp_path / "model.safetensors"
    target.write_bytes(WEIGHTS.read_bytes())
    monkeypatch.setattr(os, "fsync", no_space)
    with pytest.raises(OSError, match=r"No space.*model\.safetensors"):
        save_weights(target, load_weights("default"))
    assert target.read_bytes() == WEIGHTS.read_bytes() and list(tmp_path.iterdir()) == [target]


def test_a_replace_that_a_reader_blocks_is_tried_again(tmp_path, monkeypatch):
    attempts, replace = [], Path.replace

    def blocked_twice(source, target):
        attempts.append(target)
        if len(attempts) <= 2:
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", blocked_twice)
    write_atomically(tmp_path / "file", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new"] and len(attempts) == 3
