"""The LightningModule around the network."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, Self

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
from timepoint.training.callbacks import FiniteLoss, FrozenBatchNorm
from timepoint.training.losses import (
    Batch,
    Describe,
    DescriptorLoss,
    NeighbourhoodLoss,
    descriptor_change,
    detector_loss,
)
from timepoint.training.metrics import Means, PairMetrics
from timepoint.training.parts.base import ReportingModule, divergence
from timepoint.training.parts.distances import batch_distances
from timepoint.training.parts.optimization import LEARNING_RATE, WEIGHT_DECAY, Optimization
from timepoint.training.parts.precision import Forward, autocast_for, try_compiled
from timepoint.training.parts.starting import described, first_existing, starting_point, stored_arguments


class StepOutputs(NamedTuple):
    """What the network gave for one batch, in float32."""

    logits: Tensor  # (batch, 2, length)
    cells: Tensor  # (batch, 2, cells, dim)
    describe: Describe  # from positions (batch, 2, K) to unit descriptors (batch, 2, K, dim)
    labelled: list[interface.Outputs]  # for each group of labelled series


class TimePointModule(ReportingModule):
    """Trains a network with the detector's loss and a descriptor loss, and with labels a class loss too.

    To add a term to the loss, override `losses`.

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

    step_outputs: StepOutputs | None = None  # from `losses` until the step ends
    _last_device = "cpu"  # Lightning leaves a module on the CPU, where a custom network may not run

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        losses = self.losses(batch)
        loss = self._weighted_sum(losses)
        self._log_step({"loss": loss, **losses})
        self.step_outputs = None
        return loss

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        """Measure each term of the loss. Every term is logged under its name, and added to the sum.

        Afterwards, `self.step_outputs` has the network's `logits` and `cells`, and `describe`.

        Args:
            batch: Tensors by name, from the data module.

        Returns:
            Scalars by name. The module's three weights multiply its own terms later.

        Example:
            >>> from timepoint.training import InfoNCE, PairDataModule, TimePointModule
            >>> class Sparse(TimePointModule):
            ...     def losses(self, batch):
            ...         losses = super().losses(batch)
            ...         return losses | {"sparsity": 0.1 * self.step_outputs.logits.sigmoid().mean()}
            >>> batch = next(iter(PairDataModule(batch_size=2).train_dataloader()))
            >>> list(Sparse(InfoNCE(), init_from="default").losses(batch))
            ['detector_loss', 'descriptor_loss', 'sparsity']
        """
        logits, _, describe, labelled = self.step_outputs = self._run_network(batch)
        batch = {
            n: v.float() if torch.is_tensor(v) and v.is_floating_point() else v for n, v in batch.items()
        }
        with torch.autocast(self.device.type, enabled=False):
            target = batch["labels"]
            if self.detector_target == "change":
                target = descriptor_change(describe, logits, interface.stride_of(self.network) / 2)
            losses = {
                "detector_loss": (self.detector_loss or detector_loss)(logits, target),
                "descriptor_loss": self.descriptor_loss(describe, batch),
            }
            if labelled:
                distances = batch_distances(self.network, labelled, len(batch["classes"]), self.settings)
                losses["class_loss"] = self.class_loss(distances, batch["classes"])
        return losses

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        losses = self.losses(batch)
        self._held_out_means.update({"loss": self._weighted_sum(losses), **losses})
        logits, _, describe, _ = self.step_outputs or self._run_network(batch)
        self.pair_metrics.update(batch, logits, describe)
        self.step_outputs = None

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
            For each series, its `keypoints` (K,), `scores` (K,) and `descriptors` (K, D), and its global
            descriptor as `profile` if the weights use one.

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
        names = ["keypoints", "scores", "descriptors", *["profile"] * bool(self.settings.profile)]
        return [{name: torch.from_numpy(getattr(one, name)) for name in names} for one in features]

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
        self._compiled: Forward | None = (
            torch.compile(self.network.forward, dynamic=False) if compile else None
        )
        self._held_out_means, self.pair_metrics = Means(), PairMetrics()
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
            series: z-normalised series (batch, length), or (batch, channels, length) if it mixes channels.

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
        if "device" in options and self._last_device == "cpu":
            self._last_device = str(options["device"])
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
        snapshot = snapshot_of(self.network, self._last_device)
        return Weights(snapshot, self.settings, self.trained_on, heads=self.aligner_heads)

    def require_finite_weights(self) -> None:
        """Raise `FloatingPointError` if training has made any weight infinite or NaN.

        Example:
            >>> from timepoint.training import InfoNCE, TimePointModule
            >>> module = TimePointModule(InfoNCE(), init_from="default")
            >>> module.require_finite_weights()
        """
        if self._non_finite() - self._masks:
            raise divergence("weights", self.global_step)

    def configure_optimizers(self) -> Any:
        return self._optimization.configure(
            self.trainer, self.parameters(), self.learning_rate, self.weight_decay, self.warmup
        )

    def on_fit_start(self) -> None:
        trainer: Any = self.trainer
        self.trained_on = tuple(
            dict.fromkeys([*self.trained_on, *getattr(trainer.datamodule, "real_sets", ())])
        )
        self._last_device = str(self.device)
        # Not from `configure_callbacks`, which a subclass would replace for callbacks of its own.
        others = [one for one in trainer.callbacks if not isinstance(one, FiniteLoss | FrozenBatchNorm)]
        trainer.callbacks = [*others, FiniteLoss(), *[FrozenBatchNorm()] * self._freezes_batch_norm]

    def on_train_start(self) -> None:
        self._optimization.start(self.trainer)

    def on_train_epoch_end(self) -> None:
        self._log_means_now()

    def on_validation_epoch_start(self) -> None:
        self._held_out_means = Means()

    def on_validation_epoch_end(self) -> None:
        losses = {name: float(value) for name, value in self._held_out_means.values().items()}
        self.report({f"val/{name}": value for name, value in (losses | self.pair_metrics.drain()).items()})
        if self.trainer.state.fn == "fit":
            self._log_means_now()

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

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "step_outputs": None}

    def _non_finite(self) -> set[str]:
        return {name for name, value in self.state_dict().items() if not value.isfinite().all()}

    def _weighted_sum(self, losses: Mapping[str, Tensor]) -> Tensor:
        weights = {
            "detector_loss": self.detector_weight,
            "descriptor_loss": self.descriptor_weight,
            "class_loss": self.class_weight,
        }
        return torch.stack([weights.get(name, 1.0) * value for name, value in losses.items()]).sum()

    def _run_network(self, batch: Batch) -> StepOutputs:
        views, network = batch["views"].flatten(0, 1), self.network
        # A network that does not mix channels gets each as a series of its own.
        groups = [group if views.ndim == 3 else group.flatten(0, 1) for group in batch.get("series", ())]
        with autocast_for(views, self.training and self._bfloat16):
            outputs = try_compiled(self._compiled, views) if self.training and self._compiled else None
            if outputs is None:
                self._compiled = None if self.training else self._compiled
                outputs = interface.checked_outputs(network, views, network(views))
            labelled = [interface.run(network, group) for group in groups]
        logits, cells = (output.float() for output in outputs)

        def describe(positions: Tensor) -> Tensor:
            return interface.descriptors_at(network, cells, positions.flatten(0, 1)).unflatten(0, (-1, 2))

        return StepOutputs(logits.unflatten(0, (-1, 2)), cells.unflatten(0, (-1, 2)), describe, labelled)
