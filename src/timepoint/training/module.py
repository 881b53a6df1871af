"""The LightningModule around the network."""

import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor, nn
from torchmetrics import MeanMetric

from timepoint.checks import check_number
from timepoint.network.keypoints import NMS_KINDS, select_keypoints
from timepoint.network.model import Network
from timepoint.network.settings import InferenceSettings
from timepoint.network.snapshot import Snapshot
from timepoint.network.weights import ALIASES, CHECKPOINT, Weights, load_weights
from timepoint.storage.container import HEADER_KEY
from timepoint.training.losses import Batch, Describe, DescriptorLoss, descriptor_change, detector_loss
from timepoint.training.metrics import KeypointPrecision, KeypointRecall, MatchingAccuracy, Repeatability

_LOSSES = ("loss", "detector_loss", "descriptor_loss")


class TimePointModule(LightningModule):
    """Trains a network with the detector's loss plus a descriptor loss, under AdamW and a cosine schedule.

    Args:
        descriptor_loss: `MarginLoss` (the paper's), `InfoNCE`, or your own subclass.
        network: The network to train from scratch.
        init_from: Weights to start from, in place of `network`. Of a list, the first that exists.
        settings: How the trained model picks keypoints. By default, as the starting weights do.
        learning_rate: The schedule's peak.
        warmup: The share of the run over which the rate rises to its peak.
        weight_decay: AdamW's weight decay.
        compile: Use `torch.compile`, if this machine has a compiler.
        bfloat16: Run the network in bfloat16. `auto` does so where the hardware has it, unless
            `trainer.precision` is given.
        detector_target: What the scores learn: `labels`, the paper's keypoints, or `change`, how fast the
            descriptors move. By default `change` for `nms: density`, and else `labels`.
    """

    def __init__(
        self,
        descriptor_loss: DescriptorLoss,
        network: Network | None = None,
        init_from: str | list[str] | None = None,
        settings: InferenceSettings | None = None,
        learning_rate: float = 1e-4,
        warmup: float = 0.0,
        weight_decay: float = 0.01,
        compile: bool = False,
        bfloat16: bool | Literal["auto"] = "auto",
        detector_target: Literal["labels", "change"] | None = None,
    ) -> None:
        super().__init__()
        check_number("learning_rate", learning_rate, 0)
        check_number("warmup", warmup, 0, 1)
        self.started_from = _first_existing(init_from)
        if self.started_from is not None:
            start = load_weights(self.started_from)
            network, settings, trained_on = (
                start.snapshot.to_network(),
                settings or start.settings,
                start.trained_on,
            )
        elif network is not None:
            settings, trained_on = settings or InferenceSettings(), ()
        else:
            raise ValueError(
                "give model.network to train from scratch, or model.init_from to start from weights"
            )
        self.network, self.settings, self.trained_on = network.train(), settings, trained_on
        self.detector_target = detector_target or ("change" if self.settings.nms == "density" else "labels")
        self.descriptor_loss = descriptor_loss
        descriptor_loss.build(self.network)
        self.learning_rate, self.warmup, self.weight_decay = learning_rate, warmup, weight_decay
        self._bfloat16 = bfloat16
        self._compiled: Callable[[Tensor], tuple[Tensor, Tensor]] | None = None
        if compile:
            self._compiled = torch.compile(self.network.forward, dynamic=False)
        self.training_means, self.held_out_means = (
            nn.ModuleList(MeanMetric() for _ in _LOSSES) for _ in range(2)
        )
        self.precision, self.recall = KeypointPrecision(), KeypointRecall()
        self.repeatability, self.matching_accuracy = Repeatability(), MatchingAccuracy()

    def weights(self) -> Weights:
        return Weights(Snapshot.of(self.network), self.settings, self.trained_on)

    def require_finite_weights(self) -> None:
        if not all(value.isfinite().all() for value in self.state_dict().values()):
            raise self._divergence("weights")

    def on_train_start(self) -> None:
        """A checkpoint brings the optimiser's former settings with it, and this run's must win."""
        scheduler: Any = self.lr_schedulers()
        scheduler.base_lrs = [self.learning_rate]
        rate = self.learning_rate * rate_share(scheduler.last_epoch, self.trainer.max_steps, self.warmup)
        self.trainer.optimizers[0].param_groups[0].update(
            lr=rate, initial_lr=self.learning_rate, weight_decay=self.weight_decay, fused=self._can_fuse
        )

    @property
    def _can_fuse(self) -> bool:
        """Lightning refuses to clip the gradients of a fused optimiser under mixed precision."""
        return not (self.trainer.gradient_clip_val and "mixed" in self.trainer.precision)

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        loss, _, _ = self._shared_step(batch, self.training_means)
        return loss

    def on_train_batch_end(self, outputs: Any, batch: Batch, batch_idx: int) -> None:
        trainer = self.trainer
        intervals = trainer.log_every_n_steps, trainer.val_check_batch, trainer.max_steps  # type: ignore[attr-defined]
        if self.global_step and any(interval and self.global_step % interval == 0 for interval in intervals):
            rate = trainer.optimizers[0].param_groups[0]["lr"]
            self.record(
                "train", {**_drain(zip(_LOSSES, self.training_means, strict=True)), "learning_rate": rate}
            )

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        _, logits, describe = self._shared_step(batch, self.held_out_means)
        true = batch["labels"] > 0
        detected = _detect(logits, true)
        self.precision.update(detected.flatten(0, 1), true.flatten(0, 1))
        self.recall.update(detected.flatten(0, 1), true.flatten(0, 1))
        self.repeatability.update(
            detected[:, 0], detected[:, 1], _warp_between(batch["anchors"], logits.shape[2])
        )
        self.matching_accuracy.update(*describe(batch["anchors"]).unbind(1))

    def on_validation_epoch_end(self) -> None:
        metrics = {
            "keypoint_precision": self.precision,
            "keypoint_recall": self.recall,
            "repeatability": self.repeatability,
            "matching_accuracy": self.matching_accuracy,
        }
        self.record("val", _drain([*zip(_LOSSES, self.held_out_means, strict=True), *metrics.items()]))

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        """Lightning needs a step to run its test hooks. The validation callback scores the sets in those."""

    def record(self, stage: str, values: Mapping[str, float]) -> None:
        """Log values under the number of steps taken so far, which `self.log` would lag by one."""
        named = {f"{stage}/{name}": value for name, value in values.items()}
        self.trainer.callback_metrics.update({name: torch.tensor(value) for name, value in named.items()})
        self.trainer.progress_bar_metrics.update(
            {n: named[n] for n in ("train/loss", "val/accuracy") if n in named}
        )
        if self.trainer.is_global_zero:
            for logger in self.loggers:
                logger.log_metrics(named, step=self.global_step)

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.AdamW(
            self.parameters(), self.learning_rate, weight_decay=self.weight_decay, fused=self._can_fuse
        )
        steps = self.trainer.max_steps
        scheduler = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda step: rate_share(step, steps, self.warmup)
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[HEADER_KEY] = CHECKPOINT.header(**self.weights().description())

    def _shared_step(self, batch: Batch, means: nn.ModuleList) -> tuple[Tensor, Tensor, Describe]:
        """The combined loss, the logits (batch, 2, length), and a function that reads descriptors."""
        views = batch["views"]
        logits, cells = (output.float() for output in self._run_network(views.flatten(0, 1)))
        logits = logits.view_as(views)
        batch = {name: value.float() if value.is_floating_point() else value for name, value in batch.items()}

        def describe(positions: Tensor) -> Tensor:
            return self.network.descriptors_at(cells, positions.flatten(0, 1)).unflatten(0, (-1, 2))

        with torch.autocast(self.device.type, enabled=False):
            target = batch["labels"]
            if self.detector_target == "change":
                target = descriptor_change(describe, logits, self.network.stride / 2)
            parts = detector_loss(logits, target), self.descriptor_loss(describe, batch)
        loss = parts[0] + parts[1]
        if not loss.isfinite():
            raise self._divergence("loss")
        for mean, value in zip(means, (loss, *parts), strict=True):
            assert isinstance(mean, MeanMetric)
            mean.update(value.detach())
        return loss, logits, describe

    def _divergence(self, what: str) -> FloatingPointError:
        return FloatingPointError(
            f"non-finite {what} at step {self.global_step}: the run stops, and its last good checkpoint "
            "is kept; try a lower model.learning_rate"
        )

    def _run_network(self, series: Tensor) -> tuple[Tensor, Tensor]:
        if not self.training:
            return self.network(series)
        bfloat16 = has_fast_bfloat16(self.device) if self._bfloat16 == "auto" else self._bfloat16
        # A disabled autocast would switch off the one that Lightning has opened.
        is_own = (
            bfloat16 and not torch.is_autocast_enabled(self.device.type) and series.dtype == torch.float32
        )
        with torch.autocast(self.device.type, torch.bfloat16) if is_own else nullcontext():
            if self._compiled is not None:
                try:
                    return self._compiled(series)
                except torch._dynamo.exc.TorchDynamoException as error:
                    warnings.warn(
                        f"torch.compile failed, so training goes on without it: {error!s:.150}", stacklevel=1
                    )
                    self._compiled = None
            return self.network(series)


def rate_share(step: int, steps: int, warmup: float) -> float:
    """The learning rate as a share of its peak: a linear rise, then a cosine decay to zero."""
    rising = int(warmup * steps)
    if step < rising:
        return (step + 1) / rising
    return (1 + math.cos(math.pi * min(1.0, (step - rising) / max(steps - rising, 1)))) / 2


def has_fast_bfloat16(device: torch.device) -> bool:
    """Where bfloat16 is emulated, it is several times slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device.type == "cpu" and torch.cpu._is_avx512_bf16_supported()


def _first_existing(sources: str | list[str] | None) -> str | None:
    if not isinstance(sources, list):
        return sources
    return next((s for s in sources if s in ALIASES or Path(s).is_file()), sources[-1] if sources else None)


def _drain(metrics: Any) -> dict[str, float]:
    """The values of (name, metric) pairs, which then start afresh."""
    values = {}
    for name, metric in metrics:
        if metric.update_called:
            values[name] = float(metric.compute())
        metric.reset()
    return values


def _detect(logits: Tensor, true: Tensor) -> Tensor:
    """Each view's best peaks, as many as the batch has true keypoints on average: (batch, 2, length)."""
    ratio = max(float(true.float().mean()), 1e-9)
    detected = np.zeros(logits.shape, bool)
    for row, marks in zip(
        logits.flatten(0, 1).cpu().numpy(), detected.reshape(-1, logits.shape[2]), strict=True
    ):
        marks[select_keypoints(row, NMS_KINDS.index("sliding"), ratio, 0.0)] = True
    return torch.from_numpy(detected).to(logits.device)


def _warp_between(anchors: Tensor, length: int) -> Tensor:
    """Each first-view sample's place in the second view (batch, length); NaN outside the anchors."""
    warps = [
        np.interp(np.arange(length), a, b, left=np.nan, right=np.nan)
        for a, b in anchors.float().cpu().numpy()
    ]
    return torch.tensor(np.array(warps), dtype=torch.float32, device=anchors.device)
