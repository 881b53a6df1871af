"""A run's optimiser and learning-rate schedule: the defaults, or the user's own."""

import math
import warnings
from collections.abc import Iterable
from typing import Any

import torch
from lightning import Trainer
from lightning.pytorch.cli import LRSchedulerCallable, OptimizerCallable
from torch.optim.lr_scheduler import LambdaLR, ReduceLROnPlateau

LEARNING_RATE, WEIGHT_DECAY = 1e-4, 0.01


class Optimization:
    """By default AdamW, with a warm-up and a cosine decay over the whole run."""

    def __init__(self, optimizer: OptimizerCallable | None, scheduler: LRSchedulerCallable | None) -> None:
        self.make_optimizer, self.make_scheduler = optimizer, scheduler
        self._cosine: LambdaLR | None = None
        self._peaks: list[dict[str, Any]] = []  # each group of parameters' settings, before any schedule
        self._steps, self._warmup = math.inf, 0.0

    def configure(
        self, trainer: Trainer, parameters: Iterable[Any], rate: float, decay: float, warmup: float
    ) -> dict[str, Any]:
        """What `configure_optimizers` returns."""
        optimizer, timing = self._optimizer(trainer, parameters, rate, decay), {"interval": "step"}
        if self.make_scheduler is None:
            self._peaks = [{k: v for k, v in g.items() if k != "params"} for g in optimizer.param_groups]
            # To count the steps of epochs here, Lightning would start the loader before a resume is read.
            self._steps, self._warmup = trainer.max_steps if trainer.max_steps > 0 else math.inf, warmup
            self._cosine = LambdaLR(optimizer, lambda step: rate_share(step, self._steps, self._warmup))
            return {"optimizer": optimizer, "lr_scheduler": {"scheduler": self._cosine, **timing}}
        if warmup:
            warnings.warn("warmup is for the default schedule, so lr_scheduler runs without it")
        schedule: dict[str, Any] = {"scheduler": self.make_scheduler(optimizer), **timing}
        if isinstance(plateau := schedule["scheduler"], ReduceLROnPlateau):  # it advances at each validation
            every = trainer.val_check_interval
            schedule |= {"frequency": every} if isinstance(every, int) else {"interval": "epoch"}
            has_labels = getattr(trainer.datamodule, "labelled", None)  # type: ignore[attr-defined]
            accuracy = "val/selection_soft_accuracy" if has_labels else "val/accuracy"
            schedule["monitor"] = accuracy if plateau.mode == "max" else "val/loss"
        return {"optimizer": optimizer, "lr_scheduler": schedule}

    def start(self, trainer: Trainer) -> None:
        """Fit the default schedule to the run's length, and let this run's settings beat a checkpoint's."""
        cosine = self._cosine
        if cosine is None or all(config.scheduler is not cosine for config in trainer.lr_scheduler_configs):
            return
        self._steps, cosine.base_lrs = planned_steps(trainer), [peak["lr"] for peak in self._peaks]
        share = rate_share(cosine.last_epoch, self._steps, self._warmup)
        for group, peak in zip(cosine.optimizer.param_groups, self._peaks, strict=True):
            group.update(peak, lr=peak["lr"] * share, initial_lr=peak["lr"])

    def __getstate__(self) -> dict[str, Any]:
        """A module can be pickled or copied after a run, whose schedule stays behind."""
        return {**vars(self), "_cosine": None}

    def _optimizer(
        self, trainer: Trainer, parameters: Iterable[Any], rate: float, decay: float
    ) -> torch.optim.Optimizer:
        if self.make_optimizer is None:
            # Lightning refuses to clip the gradients of a fused optimiser under mixed precision.
            fused = not (trainer.gradient_clip_val and "mixed" in trainer.precision)
            parameters = list(parameters)
            fused = fused and not any(parameter.is_complex() for parameter in parameters)
            return torch.optim.AdamW(parameters, rate, weight_decay=decay, fused=fused)
        optimizer = self.make_optimizer(parameters)
        options = (
            ("learning_rate", "lr", rate, LEARNING_RATE),
            ("weight_decay", "weight_decay", decay, WEIGHT_DECAY),
        )
        for name, key, given, usual in options:
            if given not in (usual, own := optimizer.defaults.get(key)):
                warnings.warn(
                    f"{name} is for the default optimiser, so {type(optimizer).__name__} runs with its own "
                    f"{key}, {own}"
                )
        return optimizer


def rate_share(step: int, steps: float, warmup: float) -> float:
    """The learning rate as a share of its peak: a linear rise, then a cosine decay to zero."""
    if math.isinf(steps):
        return 1.0
    rising = int(warmup * steps)
    if step < rising:
        return (step + 1) / rising
    return (1 + math.cos(math.pi * min(1.0, (step - rising) / max(steps - rising, 1)))) / 2


def planned_steps(trainer: Trainer) -> float:
    """The run's length, whether it was given in steps or in epochs. Infinite if it has none."""
    steps = trainer.estimated_stepping_batches
    return steps if steps >= 0 else math.inf
