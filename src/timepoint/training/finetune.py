"""`timepoint.finetune`: the run of the `finetune` or the `finetune_pairs` config, in memory."""

import logging
import signal
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
import yaml
from lightning.pytorch.plugins.environments import LightningEnvironment
from numpy.typing import ArrayLike

from timepoint.checks import check_count
from timepoint.data.pairs import PairRecipe
from timepoint.evaluation.marked_pairs import Pair, checked_pair
from timepoint.inputs.types import CollectionLike, Labels, SeriesLike
from timepoint.matching.core import Device
from timepoint.matching.learned import TimePoint, load, weights_of, with_weights
from timepoint.matching.matcher import core_of
from timepoint.network.conversion import network_of
from timepoint.network.weights import Weights
from timepoint.storage.atomic import PathLike
from timepoint.storage.configs import SHIPPED_CONFIGS
from timepoint.training.aligner.marked_pairs import MarkedPairsDataModule, MarkedPairsModule
from timepoint.training.callbacks import BestModel, NearestNeighbourValidation
from timepoint.training.datamodule import PairDataModule
from timepoint.training.losses import InfoNCE
from timepoint.training.module import TimePointModule
from timepoint.training.run.devices import trainer_options_for
from timepoint.training.run.trainer import NEEDLESS_ADVICE, assemble_trainer


def finetune(
    X: CollectionLike | None = None,
    labels: Labels | None = None,
    *,
    pairs: Iterable[tuple[SeriesLike, SeriesLike, ArrayLike, ArrayLike]] | None = None,
    weights: PathLike | TimePoint = "default",
    seed: int = 0,
    steps: int | None = None,
    device: Device | None = None,
) -> TimePoint:
    """Tune a model on your own data: labelled series for `nearest`, or marked pairs for `align`.

    With labels, series of one class become near neighbours. With pairs, the aligner and its intervals adapt
    to your field, and distances stay as they are. Either checks itself on data that it did not train on. If
    it does not help there, the result has the starting weights, and a warning says so. Progress goes to
    stderr, and no file is written.

    Args:
        X: The series: an array (n, length) or (n, channels, length), a list of series of any lengths, or a
            data frame.
        labels: A class for each series (n,). With None, the model learns only from warped copies of the
            series, which seldom helps, and nothing checks the result.
        pairs: In place of `X`, two or more tuples (x, y, ix, iy). x and y are recordings (length,) or
            (channels, length) that start and end at the same events. Position `ix[k]` of x belongs at
            position `iy[k]` of y.
        weights: What to start from: a shipped name, a file, or a `TimePoint`, which is not changed, and whose
            options the result has too.
        seed: Chooses the series that are set aside, the batches and the warps.
        steps: The number of training steps. By default, that of the `finetune` or `finetune_pairs` config.
        device: The torch device that trains, which stderr names. By default that of `weights`, if it is a
            matcher off the CPU; or else a GPU, if there is one. Pairs are always tuned on the CPU.

    Returns:
        A matcher with the tuned weights. Its `save` writes them to a file.

    Raises:
        ValueError: If there is not one label for each series, only one class, or no class with two members.

    Example:
        >>> from aeon.datasets import load_osuleaf
        >>> X, labels = load_osuleaf(split="train")
        >>> tuned = timepoint.finetune(X, labels, steps=20)  # leave `steps` out for the whole gain
        >>> tuned.save("leaves.safetensors")
    """
    if (X is None) == (pairs is None) or (pairs is not None and labels is not None):
        raise ValueError("finetune takes either series X, with any labels, or marked pairs")
    name = "finetune.yaml" if pairs is None else "finetune_pairs.yaml"
    config = yaml.safe_load((SHIPPED_CONFIGS / name).read_text(encoding="utf-8"))
    steps = config["trainer"]["max_steps"] if steps is None else steps
    check_count("steps", steps)
    start = weights if isinstance(weights, TimePoint) else load(weights)
    if pairs is not None:
        if str(device) not in ("None", "auto", "cpu"):
            warnings.warn(
                f"the aligner's kernels run on the CPU, so pairs are not tuned on {device}", stacklevel=2
            )
        return _on_pairs(pairs, start, config, seed, int(steps))
    assert X is not None
    own = core_of(start).device
    device = ("auto" if own == "cpu" else own) if device is None else device
    return _on_series(X, labels, start, config, seed, int(steps), str(device))


def _on_pairs(
    pairs: Iterable[Any], start: TimePoint, config: dict[str, Any], seed: int, steps: int
) -> TimePoint:
    data = MarkedPairsDataModule(batch_size=config["data"]["batch_size"], seed=seed)
    for number, pair in enumerate(pairs):
        if not isinstance(pair, tuple | list) or len(pair) != len(Pair._fields):
            raise ValueError(f"pairs must be a list of tuples (x, y, ix, iy), and item {number} is not one")
        data.pairs.append(checked_pair(dict(zip(Pair._fields, pair, strict=True)), f"pair {number}"))
    with _leaving_no_trace(seed):
        module = MarkedPairsModule(**config["model"])
        module.start_from(weights_of(start))
        assemble_trainer(_trainer_options(steps, steps, "cpu")).fit(module, data)
    print(module.summary(), file=sys.stderr)
    if not module.has_changed:
        warnings.warn(
            "tuning did not clearly help on pairs left out, so the starting weights are kept", stacklevel=3
        )
        return start
    return with_weights(start, module.weights())


def _on_series(
    X: CollectionLike,
    labels: Labels | None,
    start: TimePoint,
    config: dict[str, Any],
    seed: int,
    steps: int,
    device: str,
) -> TimePoint:
    checks = config["trainer"]["max_steps"] // config["trainer"]["val_check_interval"]
    pairs, batch_size = PairRecipe(**config["data"]["pairs"]), config["data"]["batch_size"]
    data = PairDataModule.from_series(X, labels, pairs=pairs, batch_size=batch_size, seed=seed)
    aside = sum(len(dataset.test.series) for dataset in data.labelled)
    if data.labelled and not aside:
        warnings.warn("X has too few series to set any aside, so the starting weights are kept", stacklevel=3)
        return start
    validation = NearestNeighbourValidation(sets=[]) if aside else None
    best = None if validation is None else BestModel(validation)
    options = _trainer_options(steps, max(1, steps // checks), device) | {
        "limit_val_batches": 1 if aside else 0
    }
    with _leaving_no_trace(seed):
        module = _module(config["model"], weights_of(start))
        assemble_trainer(options, validation, best).fit(module, data)
    if best is not None and best.best_step == 0:
        warnings.warn(
            f"tuning did not clearly help on the {aside} series that were set aside, so the starting weights "
            "are kept",
            stacklevel=3,
        )
        return start
    return with_weights(start, module.weights() if best is None else best.weights(module))


def _trainer_options(steps: int, interval: int, device: str) -> dict[str, Any]:
    return {
        **trainer_options_for(device),
        "max_steps": steps,
        "val_check_interval": interval,
        "plugins": [LightningEnvironment()],  # so that a cluster's variables are not taken to be for this run
    }


def _module(config: dict[str, Any], start: Weights) -> TimePointModule:
    loss = InfoNCE(**config["descriptor_loss"]["init_args"])
    plain = {name: value for name, value in config.items() if name not in ("init_from", "descriptor_loss")}
    module = TimePointModule(loss, network_of(start.snapshot), settings=start.settings, **plain)
    module.trained_on, module.aligner_heads = start.trained_on, start.heads
    return module


@contextmanager
def _leaving_no_trace(seed: int) -> Iterator[None]:
    """Lightning is made to own its process. Here the caller's logging, random numbers and Ctrl-C stay."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels, on_interrupt = [logger.level for logger in loggers], signal.getsignal(signal.SIGINT)
    try:
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        with (
            warnings.catch_warnings(),
            torch.random.fork_rng(devices=[]),
            torch.inference_mode(False),
            torch.enable_grad(),
        ):
            warnings.filterwarnings("ignore", NEEDLESS_ADVICE)
            torch.default_generator.manual_seed(int(seed))
            yield
    except SystemExit as stop:
        if isinstance(stop.__context__, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
        if on_interrupt is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, on_interrupt)
