"""What the aligner's three modules share: a frozen network, and heads that torch can train."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from timepoint.alignment.features import describe_by_samples
from timepoint.alignment.settings import AlignmentSettings
from timepoint.checks import check_number
from timepoint.matching.learned import TimePoint
from timepoint.matching.matcher import core_of
from timepoint.network.conversion import snapshot_of
from timepoint.network.heads import SHAPES, Heads
from timepoint.network.weights import Weights, checkpoint_fields
from timepoint.training.parts.base import ReportingModule, divergence
from timepoint.training.parts.optimization import Optimization
from timepoint.training.parts.starting import first_existing, starting_point


class AlignerModule(ReportingModule):
    """Trains some of the aligner's heads. The network, and so every distance, stays as it is.

    Args:
        init_from: The weights whose aligner is trained. Of a list, the first that exists.
        network: Only for the weights of a custom network: an instance of it.
        learning_rate: The peak rate of AdamW.
        warmup: The share of the run over which the rate rises. It then decays as a cosine.
        weight_decay: AdamW's weight decay.
    """

    TRAINED: tuple[str, ...] = ()  # names of heads

    def __init__(
        self,
        init_from: str | list[str] = "default",
        network: nn.Module | None = None,
        learning_rate: float = 0.005,
        warmup: float = 0.05,
        weight_decay: float = 0.05,
    ) -> None:
        super().__init__()
        check_number("learning_rate", learning_rate, 0)
        check_number("warmup", warmup, 0, 1)
        check_number("weight_decay", weight_decay, 0)
        self.started_from = first_existing(init_from)
        self._schedule, self._optimization = (learning_rate, weight_decay, warmup), Optimization(None, None)
        network, start = starting_point(network, self.started_from)
        self.start_from(replace(start, snapshot=snapshot_of(network)))
        self.network = network.requires_grad_(False).train()  # it never runs: a checkpoint must hold it

    def start_from(self, weights: Weights) -> None:
        """Take the descriptors and the heads of weights that are in memory."""
        self._start = replace(weights, predecessors=())
        self._settings = core_of(TimePoint(weights, threads=1)).alignment_settings
        self.tensors = nn.ParameterDict()
        for name, shape in SHAPES.items():
            # A new head's outputs are 0, so training starts from the defaults.
            new = torch.randn(shape) / shape[0] ** 0.5 if name.endswith(".hidden") else torch.zeros(shape)
            value = torch.tensor(weights.heads.arrays[name]) if weights.heads.arrays else new
            self.tensors[name.replace(".", "/")] = nn.Parameter(value, name.partition(".")[0] in self.TRAINED)

    def heads(self) -> Heads:
        """For torch."""
        return Heads({name: self.tensors[name.replace(".", "/")] for name in SHAPES}, torch)

    def settings(self, heads: Heads | None = None, *, is_control: bool = False) -> AlignmentSettings:
        """For aligning with torch's heads as they are now. The control describes by samples."""
        arrays = {
            name: value.detach().numpy().copy() for name, value in (heads or self.heads()).arrays.items()
        }
        describe = describe_by_samples if is_control else self._settings.describe
        return replace(self._settings, heads=Heads(arrays), describe=describe)

    def weights(self) -> Weights:
        return replace(self._start, heads=self.settings().heads)

    def summary(self) -> str:
        """What the last validation found."""
        found = self.trainer.callback_metrics.items()
        return "\n".join(f"{name}: {value:.3f}" for name, value in found if name.startswith("val/"))

    def require_finite_weights(self) -> None:
        if not all(value.isfinite().all() for value in self.parameters() if value.requires_grad):
            raise divergence("weights", self.global_step)

    def setup(self, stage: str) -> None:
        if self.trainer.world_size > 1 or self.trainer.strategy.root_device.type != "cpu":
            raise ValueError("the aligner trains in one process on the CPU: set trainer.accelerator to cpu")
        if (precision := str(self.trainer.precision)).endswith("-true") and precision != "32-true":
            raise ValueError(
                f"the aligner trains in float32, and not {precision}: leave trainer.precision out"
            )
        if self.TRAINED and (channels := self._start.snapshot.channels):
            raise ValueError(
                f"this network takes {channels} channels together, and synthetic pairs have any number: it "
                "aligns with the defaults, and can be tuned on marked pairs"
            )

    def configure_optimizers(self) -> Any:
        trained = [value for value in self.parameters() if value.requires_grad]
        return self._optimization.configure(self.trainer, trained, *self._schedule)

    def on_train_start(self) -> None:
        self._optimization.start(self.trainer)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint |= checkpoint_fields(self.weights())

    def _logged(self, parts: dict[str, Tensor]) -> Tensor:
        """The sum of a step's losses. Their means since the last logged step are reported."""
        loss = torch.stack(list(parts.values())).sum()
        if not loss.isfinite():
            raise divergence("loss", self.global_step)
        self._log_step({**parts, "loss": loss})
        return loss
