"""Training speed beside a plain `conv1d` network, the cost of making data, and memory over a run."""

import logging
import subprocess
import sys
import tempfile
import time
import warnings
from typing import Any

import numpy as np
import psutil
import torch
import yaml
from lightning import Callback, Trainer
from torch import Tensor

from benchmarks.measure import Page, in_fresh_process, timed
from tests.plain_network import plain_forward
from timepoint.data import SynthAlign
from timepoint.data.pairs import PairRecipe
from timepoint.network import Network
from timepoint.storage.configs import config_path
from timepoint.training import InfoNCE, MarginLoss, PairDataModule, TimePointModule
from timepoint.training.losses import Batch, detector_loss

_PAIRS = 32
_WARM_STEPS = 5


class _PlainModule(TimePointModule):
    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        assert isinstance(self.network, Network)
        logits, dense = plain_forward(self.network, batch["views"].flatten(0, 1))

        def describe(positions: Tensor) -> Tensor:
            index = positions.flatten(0, 1).round().long()[:, None].expand(-1, dense.shape[1], -1)
            return dense.gather(2, index).mT.unflatten(0, (-1, 2))

        return detector_loss(logits.view_as(batch["labels"]), batch["labels"]) + self.descriptor_loss(
            describe, batch
        )


class _Meter(Callback):
    def __init__(self) -> None:
        self.readings: list[tuple[float, float]] = []

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self.readings.append((time.perf_counter(), psutil.Process().memory_info().rss / 1e6))


def _train(module: TimePointModule, data: PairDataModule, steps: int) -> tuple[float, np.ndarray]:
    """The median seconds of a whole step, data included, and the megabytes held after each."""
    logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    meter = _Meter()
    quiet: dict[str, Any] = dict.fromkeys(
        ["logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"], False
    )
    Trainer(accelerator="cpu", max_steps=steps, limit_val_batches=0, callbacks=[meter], **quiet).fit(
        module, data
    )
    times, megabytes = np.array(meter.readings[_WARM_STEPS:]).T
    return float(np.median(np.diff(times))), megabytes


def _paper_rate(plain: bool, compiled: bool, bfloat16: Any) -> float:
    module = (_PlainModule if plain else TimePointModule)(
        MarginLoss(), Network(), compile=compiled, bfloat16=bfloat16
    )
    return 2 * _PAIRS / _train(module, PairDataModule(batch_size=_PAIRS), _WARM_STEPS + 15)[0]


def _default_run() -> tuple[float, np.ndarray]:
    """For `pretrain.yaml`: the share of a step that goes to data, and memory by step."""
    config = yaml.safe_load(config_path("pretrain").read_text())
    model, pairs = config["model"], config["data"]["pairs"]
    recipe = PairRecipe(**{**pairs, "synthetic": SynthAlign(**pairs["synthetic"])})
    data = PairDataModule(recipe, config["data"]["batch_size"])
    module = TimePointModule(
        InfoNCE(**model["descriptor_loss"]["init_args"]), Network(**model["network"]["init_args"])
    )
    seconds, megabytes = _train(module, data, 600)
    rng = np.random.default_rng(0)
    making = timed(lambda: [data.maker.batch(rng, data.batch_size) for _ in range(20)])[0] / 20
    return making / seconds, megabytes


def training_speed(page: Page) -> None:
    variants = {
        "plain conv1d, float32": (True, False, False),
        "ours, float32": (False, False, False),
        "ours, bfloat16 where it is native": (False, False, "auto"),
        "ours, bfloat16 and compiled": (False, True, "auto"),
    }
    rates = {name: in_fresh_process(_paper_rate, *options) for name, options in variants.items()}
    title = f"Training the paper's network on {torch.get_num_threads()} threads"
    page.table(title, [["", "series/s"], *([name, f"{rate:.0f}"] for name, rate in rates.items())])
    plain, *_, best = rates.values()
    page.at_least("training: times faster than plain conv1d", best / plain, 2)
    share, megabytes = in_fresh_process(_default_run)
    page.at_most("pretrain: share of a step spent making data", share, 0.25)
    page.at_most(
        "pretrain: memory in steps 500-600 against 100-200",
        megabytes[-100:].mean() / megabytes[100:200].mean(),
        1.05,
    )


def _pretrain_seconds(busy: int) -> float:
    """A tenth of `make pretrain`, beside that many processes that never rest."""
    options = "--config pretrain --trainer.max_steps 200 --wandb.mode disabled"
    others = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(busy)]
    try:
        with tempfile.TemporaryDirectory() as folder:
            start, command = time.perf_counter(), [sys.executable, "-m", "timepoint", "fit", *options.split()]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            return time.perf_counter() - start
    finally:
        for process in others:
            process.kill()
            process.wait()


def beside_a_busy_process(page: Page) -> None:
    seconds = [_pretrain_seconds(busy) for busy in (0, 0, 1, 2)][1:]  # the first may compile
    rows = [[str(busy), f"{value:.0f}"] for busy, value in enumerate(seconds)]
    page.table("200 steps of pretraining", [["busy processes", "seconds"], *rows])
    page.at_most("pretrain: times slower beside one busy process", seconds[1] / seconds[0], 3)
