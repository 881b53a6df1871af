"""Matchers and alignments that an earlier release pickled."""

import pickle

import numpy as np
import pytest
from support import FIXTURES, assert_is_warp


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((FIXTURES / "pickles-351dc1a.pkl").read_bytes())


@pytest.mark.parametrize("kind", ["fixed", "free", "stamped", "raw", "sync"])
def test_alignments_open_whole(stored, kind):
    alignment, expected = stored["alignments"][kind], dict(stored["expected"][kind])
    np.testing.assert_allclose(alignment.inverse().warp, expected.pop("back"))
    for name, value in expected.items():
        np.testing.assert_array_equal(getattr(alignment, name), value, name)


@pytest.mark.parametrize("kind", ["learned", "raw"])
def test_matchers_open_and_work(stored, kind):
    matcher, x, y = stored["matchers"][kind], stored["x"], stored["y"]
    assert matcher.distance(x, y) == pytest.approx(stored["distances"][kind], rel=1e-4)
    assert_is_warp(matcher.align(x, y).warp, len(x), len(y))
    assert len(matcher.align_many([x, y, x])) == 3


@pytest.mark.filterwarnings("ignore:.*(many workers|treespec|logging interval)")
def test_the_objects_of_training_open_and_train():
    from lightning import Trainer

    stored = pickle.loads((FIXTURES / "pickles-training-351dc1a.pkl").read_bytes())
    assert stored["module"].matcher().fingerprint == stored["fingerprint"]
    quiet = dict.fromkeys(["logger", "enable_checkpointing", "enable_progress_bar"], False)
    trainer = Trainer(accelerator="cpu", max_steps=2, callbacks=[stored["validation"]], **quiet)
    trainer.fit(stored["module"], stored["data"])
    assert {"train/class_loss", "val/accuracy"} <= trainer.callback_metrics.keys()
    assert stored["class_loss"].sharpness == 3
