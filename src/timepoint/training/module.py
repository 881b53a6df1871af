"""The LightningModule around the network."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Literal, Self

import numpy as np
import torch
from lightning.pytorch.cli import LRSchedulerCallable, OptimizerCallable
from torch import Tensor, nn

from timepoint.checks import check_number
from timepoint.matching.core import Device
from timepoint.matching.learned import TimePoint
from timepoint.network import interface
from timepoint.network.conversion import snapshot_of
from timepoint.network.model import Network
from timepoint.network.settings import InferenceSettings
from timepoint.network.weights import Weights, checkpoint_fields, load_checkpoint
from timepoint.storage.atomic import PathLike
from timepoint.training import losses
from timepoint.training.class_loss import NeighbourhoodLoss, batch_distances
from timepoint.training.losses import Batch, Describe, DescriptorLoss, descriptor_change
from timepoint.training.metrics import Means, PairMetrics
from timepoint.training.optimization import LEARNING_RATE, WEIGHT_DECAY, Optimization
from timepoint.training.reporting import ReportingModule
from timepoint.training.starting import described, first_existing, starting_point, stored_arguments


class TimePointModule(ReportingModule):
    """Trains a network with the detector's loss and a descriptor loss, and with labels a class loss too.

    Args:
        descriptor_loss: `MarginLoss` (the paper's), `InfoNCE`, or your own subclass of `DescriptorLoss`.
        network: A `Network`, or a custom one.
        init_from: Weights to start from. Of a list, the first that exists. They replace a stock `network`.
            A custom one takes those tensors of stock weights that fit it, or else needs weights of its own.
        settings: How the trained model picks keypoints. By default, as the starting weights do.
        learning_rate: The peak rate of the default optimiser, AdamW.
        warmup: The share of the run over which the default schedule rises. It then decays as a cosine.
        weight_decay: AdamW's weight decay.
        compile: Use `torch.compile`, if this machine has a compiler.
        bfloat16: Run the network in bfloat16. `auto` does so where the hardware has it, unless
            `trainer.precision` is given.
        detector_target: What the scores learn: `labels`, the paper's keypoints, or `change`, how fast the
            descriptors move. By default `change` for `nms: density`, and else `labels`.
        detector_loss: Gives a scalar from logits and targets, each (batch, 2, length). By default the
            paper's binary cross-entropy.
        class_loss: Gives a scalar from distances (batch, batch) and classes (batch,), if the data has
            labels. By default `NeighbourhoodLoss`.
        detector_weight: Multiplies the detector's loss.
        descriptor_weight: Multiplies the descriptor loss.
        class_weight: Multiplies the class loss.
        optimizer: Makes an optimiser from the parameters, in place of AdamW. It has its own learning rate.
        lr_scheduler: Makes a schedule from the optimiser, in place of the default. It advances each step.
        freeze_batch_norm: Keep batch norm's statistics as they are in the starting weights.

    Example:
        >>> from lightning import Trainer
        >>> from timepoint.network import Network
        >>> from timepoint.training import InfoNCE, PairDataModule, TimePointModule
        >>> module = TimePointModule(InfoNCE(), Network(widths=[16, 32, 32]), learning_rate=5e-3)
        >>> trainer = Trainer(max_steps=2, enable_progress_bar=False, enable_model_summary=False)
        >>> trainer.fit(module, PairDataModule(batch_size=4))
        >>> module.matcher().save("mine.safetensors")
    """

    def __init__(
        self,
        descriptor_loss: DescriptorLoss,
        network: Network | nn.Module | None = None,
        init_from: str | list[str] | None = None,
        settings: InferenceSettings | None = None,
        learning_rate: float = LEARNING_RATE,
        warmup: float = 0.0,
        weight_decay: float = WEIGHT_DECAY,
        compile: bool = False,
        bfloat16: bool | Literal["auto"] = "auto",
        detector_target: Literal["labels", "change"] | None = None,
        detector_loss: nn.Module | None = None,
        class_loss: nn.Module | None = None,
        detector_weight: float = 1.0,
        descriptor_weight: float = 1.0,
        class_weight: float = 1.0,
        optimizer: OptimizerCallable | None = None,
        lr_scheduler: LRSchedulerCallable | None = None,
        freeze_batch_norm: bool = False,
    ) -> None:
        super().__init__()
        numbers = {
            "learning_rate": learning_rate,
            "warmup": warmup,
            "weight_decay": weight_decay,
            "detector_weight": detector_weight,
            "descriptor_weight": descriptor_weight,
            "class_weight": class_weight,
        }
        for name, value in numbers.items():
            check_number(name, value, 0, 1 if name == "warmup" else np.inf)
        self.started_from = first_existing(init_from)
        network, start = starting_point(network, self.started_from)
        self.network, self.settings = network.train(), settings or start.settings
        self.trained_on, self.aligner_heads = start.trained_on, start.heads
        self.detector_target = detector_target or ("change" if self.settings.nms == "density" else "labels")
        # Only plain values, so that a checkpoint holds no object.
        choices = {"compile": compile, "bfloat16": bfloat16, "freeze_batch_norm": freeze_batch_norm}
        plain = {name: float(value) for name, value in numbers.items()}
        self.save_hyperparameters({**plain, **choices, "detector_target": self.detector_target})
        self.descriptor_loss, self.detector_loss = descriptor_loss, detector_loss
        self.class_loss = class_loss or NeighbourhoodLoss()
        descriptor_loss.build(self.network)
        self.detector_weight, self.descriptor_weight = detector_weight, descriptor_weight
        self.class_weight = class_weight
        self.learning_rate, self.warmup, self.weight_decay = learning_rate, warmup, weight_decay
        self._optimization = Optimization(optimizer, lr_scheduler)
        self._bfloat16, self._freezes_batch_norm = bfloat16, freeze_batch_norm
        self._compiled: Callable[[Tensor], tuple[Tensor, Tensor]] | None = None
        if compile:
            self._compiled = torch.compile(self.network.forward, dynamic=False)
        self._training_means, self._held_out_means = Means(), Means()
        self._window = 0  # which stretch between two logged steps the training means are of
        self.pair_metrics = PairMetrics()
        self._masks = self._non_finite()  # such as attention's, which hold −inf from the start

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: PathLike,
        map_location: Device | None = None,
        *,
        strict: bool | None = None,
        weights_only: bool | None = None,
        **arguments: Any,
    ) -> Self:
        """The module that a checkpoint holds. Unlike Lightning's own method, it never imports a class.

        Args:
            checkpoint_path: A `.ckpt` file.
            map_location: The device to put the module on. By default the CPU.
            strict: Unless False, a loss that is given must have the parameters that were stored for it.
            weights_only: Not used: only plain data is ever read.
            arguments: In place of the stored ones. A custom `network` must be given. To train on as before,
                so must an optimiser, a schedule, or a loss of your own.

        Returns:
            The module.

        Example:
            >>> from lightning import Trainer
            >>> from timepoint.training import InfoNCE, PairDataModule, TimePointModule
            >>> module = TimePointModule(InfoNCE(), init_from="default", learning_rate=0.002)
            >>> trainer = Trainer(max_steps=2, enable_progress_bar=False, enable_model_summary=False)
            >>> trainer.fit(module, PairDataModule(batch_size=4))
            >>> trainer.save_checkpoint("mine.ckpt")
            >>> TimePointModule.load_from_checkpoint("mine.ckpt").learning_rate
            0.002
        """
        stored = load_checkpoint(checkpoint_path)
        found = {**stored_arguments(stored, arguments), "init_from": str(checkpoint_path)}
        taken = [*inspect.signature(cls).parameters.values()]
        if any(parameter.kind == parameter.VAR_KEYWORD for parameter in taken):  # a subclass passes them on
            taken += inspect.signature(TimePointModule).parameters.values()
        module = cls(**{**{one.name: found[one.name] for one in taken if one.name in found}, **arguments})
        module.on_load_checkpoint(stored)
        missing = module.load_state_dict(stored["state_dict"], strict=False).missing_keys
        if missing and strict is not False:
            raise ValueError(f"{checkpoint_path} lacks these tensors: {', '.join(missing):.200}")
        return module if map_location is None else module.to(map_location)

    def forward(self, series: Tensor) -> tuple[Tensor, Tensor]:
        """Run the network.

        Args:
            series: z-normalised series (batch, length).

        Returns:
            Keypoint logits (batch, length), and cells (batch, cells, dim).

        Example:
            >>> import torch
            >>> from timepoint.training import InfoNCE, TimePointModule
            >>> module = TimePointModule(InfoNCE(), init_from="default")
            >>> module(torch.randn(3, 512))[1].shape
            torch.Size([3, 64, 64])
        """
        return self.network(series)

    def matcher(self, **options: Any) -> TimePoint:
        """Make a matcher from a copy of the network as it is now.

        Args:
            options: `TimePoint`'s keywords, such as `ratio` and `window`.

        Returns:
            A `TimePoint`.

        Example:
            >>> from timepoint.training import InfoNCE, TimePointModule
            >>> module = TimePointModule(InfoNCE(), init_from="default")
            >>> module.matcher().fingerprint == timepoint.load().fingerprint
            True
        """
        return TimePoint(self.weights(), **options)

    def weights(self) -> Weights:
        """Copy the network as it is now, with its settings.

        Returns:
            Weights, as `TimePoint` takes them.

        Example:
            >>> from timepoint.training import InfoNCE, TimePointModule
            >>> module = TimePointModule(InfoNCE(), init_from="default")
            >>> matcher = timepoint.TimePoint(module.weights())
        """
        return Weights(snapshot_of(self.network), self.settings, self.trained_on, heads=self.aligner_heads)

    def require_finite_weights(self) -> None:
        """Raise `FloatingPointError` if training has made any weight infinite or NaN.

        Example:
            >>> from timepoint.training import InfoNCE, TimePointModule
            >>> module = TimePointModule(InfoNCE(), init_from="default")
            >>> module.require_finite_weights()
        """
        if self._non_finite() - self._masks:
            raise self._divergence("weights")

    def on_fit_start(self) -> None:
        seen = getattr(self.trainer.datamodule, "real_sets", ())  # type: ignore[attr-defined]
        self.trained_on = tuple(dict.fromkeys([*self.trained_on, *seen]))

    def on_train_batch_start(self, batch: Batch, batch_idx: int) -> None:
        self._set_batch_norm(training=False)
        if (window := self.global_step // max(self.trainer.log_every_n_steps, 1)) != self._window:  # type: ignore[attr-defined]
            self._window, self._training_means = window, Means()

    def on_train_end(self) -> None:
        self._set_batch_norm(training=True)

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        loss, _, _ = self._shared_step(batch, self._training_means)
        self.report(self._training_values(), self.global_step + 1)
        return loss

    def on_train_epoch_end(self) -> None:
        self.report(self._training_values())

    def on_validation_epoch_start(self) -> None:
        self._held_out_means = Means()

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        _, logits, describe = self._shared_step(batch, self._held_out_means)
        self.pair_metrics.update(batch, logits, describe)

    def on_validation_epoch_end(self) -> None:
        values = {**self._held_out_means.values(), **self.pair_metrics.drain()}
        self.report({f"val/{name}": value for name, value in values.items()})
        if self.trainer.state.fn == "fit":
            self.report(self._training_values())

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        """Lightning needs a step to run its test hooks. The validation callback scores the sets in those."""

    def predict_step(
        self, batch: Tensor | Sequence[Tensor] | Batch, batch_idx: int = 0, dataloader_idx: int = 0
    ) -> list[dict[str, Tensor]]:
        """Extract each series' features, as a matcher does.

        Args:
            batch: Series (batch, length) or (batch, channels, length), a list that starts with those, or a
                batch of pairs.
            batch_idx: Not used.
            dataloader_idx: Not used.

        Returns:
            For each series, its `keypoints` (K,), `scores` (K,) and `descriptors` (K, D).

        Example:
            >>> import torch
            >>> from timepoint.training import InfoNCE, TimePointModule
            >>> module = TimePointModule(InfoNCE(), init_from="default")
            >>> module.predict_step(torch.randn(3, 300))[0]["descriptors"].shape
            torch.Size([51, 64])
        """
        if isinstance(batch, Mapping):
            batch = batch["views"].flatten(0, 1)
        features = self.matcher().extract_many(batch[0] if isinstance(batch, Sequence) else batch)
        names = "keypoints", "scores", "descriptors"
        return [{name: torch.from_numpy(getattr(one, name)) for name in names} for one in features]

    def configure_optimizers(self) -> Any:
        return self._optimization.configure(
            self.trainer, self.parameters(), self.learning_rate, self.weight_decay, self.warmup
        )

    def on_train_start(self) -> None:
        self._optimization.start(self.trainer)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        parts = {
            "descriptor_loss": self.descriptor_loss,
            "detector_loss": self.detector_loss,
            "class_loss": self.class_loss,
            "optimizer": self._optimization.make_optimizer,
            "lr_scheduler": self._optimization.make_scheduler,
        }
        checkpoint |= checkpoint_fields(
            self.weights(), parts={n: described(part) for n, part in parts.items()}
        )

    def _non_finite(self) -> set[str]:
        return {name for name, value in self.state_dict().items() if not value.isfinite().all()}

    def _training_values(self) -> dict[str, float]:
        """The losses' means since the last logged step, and the learning rate."""
        values = {
            **self._training_means.values(),
            "learning_rate": self.trainer.optimizers[0].param_groups[0]["lr"],
        }
        return {f"train/{name}": float(value) for name, value in values.items()}

    def _set_batch_norm(self, *, training: bool) -> None:
        for layer in self.network.modules() if self._freezes_batch_norm else ():
            if isinstance(layer, nn.modules.batchnorm._BatchNorm):
                layer.train(training)

    def _shared_step(self, batch: Batch, means: Means) -> tuple[Tensor, Tensor, Describe]:
        """The combined loss, the logits (batch, 2, length), and a function that reads descriptors."""
        views, network = batch["views"], self.network
        with self._precision(views):
            logits, cells = (output.float() for output in self._run_network(views.flatten(0, 1)))
            labelled = [interface.run(network, group.flatten(0, 1)) for group in batch.get("series", ())]
        logits = logits.view_as(views)
        batch = {
            n: v.float() if torch.is_tensor(v) and v.is_floating_point() else v for n, v in batch.items()
        }

        def describe(positions: Tensor) -> Tensor:
            return interface.descriptors_at(network, cells, positions.flatten(0, 1)).unflatten(0, (-1, 2))

        with torch.autocast(self.device.type, enabled=False):
            target = batch["labels"]
            if self.detector_target == "change":
                target = descriptor_change(describe, logits, interface.stride_of(network) / 2)
            parts = {
                "detector_loss": (self.detector_loss or losses.detector_loss)(logits, target),
                "descriptor_loss": self.descriptor_loss(describe, batch),
            }
            loss = (
                self.detector_weight * parts["detector_loss"]
                + self.descriptor_weight * parts["descriptor_loss"]
            )
            if labelled:
                distances = batch_distances(network, labelled, batch["series"][0].shape[1], self.settings)
                parts["class_loss"] = self.class_loss(distances, batch["classes"])
                loss = loss + self.class_weight * parts["class_loss"]
        if not loss.isfinite():
            raise self._divergence("loss")
        means.update({"loss": loss, **parts})
        return loss, logits, describe

    def _precision(self, series: Tensor) -> AbstractContextManager[Any]:
        bfloat16 = has_fast_bfloat16(self.device) if self._bfloat16 == "auto" else self._bfloat16
        # A disabled autocast would switch off the one that Lightning has opened.
        is_own = (
            bfloat16 and not torch.is_autocast_enabled(self.device.type) and series.dtype == torch.float32
        )
        return torch.autocast(self.device.type, torch.bfloat16) if is_own and self.training else nullcontext()

    def _run_network(self, series: Tensor) -> tuple[Tensor, Tensor]:
        if self.training and self._compiled is not None:
            try:
                return self._compiled(series)
            except torch._dynamo.exc.TorchDynamoException as error:
                warnings.warn(f"torch.compile failed, so training goes on without it: {error!s:.150}")
                self._compiled = None
        return interface.checked_outputs(self.network, series, self.network(series))


def has_fast_bfloat16(device: torch.device) -> bool:
    """Where bfloat16 is emulated, it is several times slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device.type == "cpu" and torch.cpu._is_avx512_bf16_supported()
