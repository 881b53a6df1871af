"""What every module of ours gives a run: logging by step, and weights to save."""

from collections.abc import Mapping

import torch
from lightning import LightningModule, Trainer
from torch import Tensor

from timepoint.network.weights import Weights
from timepoint.training.metrics import Means

_ON_THE_BAR = ("train/loss", "val/accuracy", "val/selection_accuracy", "val/error")


class ReportingModule(LightningModule):
    started_from: str | None  # the name or file of the starting weights

    def __init__(self) -> None:
        super().__init__()
        self._training_means = Means()
        self._window = 0  # which stretch between two logged steps those means are of

    def weights(self) -> Weights:
        raise NotImplementedError

    def require_finite_weights(self) -> None:
        raise NotImplementedError

    def report(self, values: Mapping[str, float] | Mapping[str, Tensor], step: int | None = None) -> None:
        """Call `self.log` under the number of steps taken. Lightning's own count lags that by one.

        Args:
            values: Numbers by name.
            step: Another step to log them under. They are then not averaged over the ranks.

        Example:
            >>> from lightning import Callback
            >>> class Mine(Callback):
            ...     def on_validation_epoch_end(self, trainer, module):
            ...         module.report({"val/mine": 1.0})
        """
        is_shared = step is None
        named: dict[str, float | Tensor] = {
            **values,
            "step": float(self.global_step if step is None else step),
        }
        for name, value in named.items():
            # Lightning would send a plain number to the device, and read the bar's numbers back.
            given = value if is_shared else torch.as_tensor(value)
            is_shown = name in _ON_THE_BAR and (is_shared or self.device.type == "cpu")
            self.log(name, given, prog_bar=is_shown, batch_size=1, sync_dist=is_shared)

    def record(self, stage: str, values: Mapping[str, float]) -> None:
        """Log values before the first step or after the last, where Lightning has no `self.log`.

        Args:
            stage: What their names start with, such as `val`.
            values: Numbers by name.

        Example:
            >>> from lightning import Callback
            >>> class Mine(Callback):
            ...     def on_train_end(self, trainer, module):
            ...         module.record("val", {"mine": 1.0})
        """
        named = {f"{stage}/{name}": value for name, value in values.items()}
        self.trainer.callback_metrics.update({name: torch.tensor(value) for name, value in named.items()})
        self.trainer.progress_bar_metrics.update({n: named[n] for n in _ON_THE_BAR if n in named})
        if self.trainer.is_global_zero:
            for logger in self.loggers:
                logger.log_metrics(named, step=self.global_step)

    def _log_step(self, losses: Mapping[str, Tensor]) -> None:
        """Log the losses' means since the last logged step. They stay on their device."""
        if (window := self.global_step // _log_interval(self.trainer)) != self._window:
            self._window, self._training_means = window, Means()
        self._training_means.update(losses)
        values = self._training_values()
        self.report(values, self.global_step + 1)
        if is_logged_step(self.trainer):
            self.trainer.progress_bar_metrics["train/loss"] = float(values["train/loss"])

    def _log_means_now(self) -> None:
        """For the end of an epoch or a validation, which need not fall on a logged step."""
        self.report({name: float(value) for name, value in self._training_values().items()})

    def _training_values(self) -> dict[str, Tensor]:
        rate = torch.as_tensor(self.trainer.optimizers[0].param_groups[0]["lr"], dtype=torch.float32)
        values = {**self._training_means.values(), "learning_rate": rate}
        return {f"train/{name}": value for name, value in values.items()}


def reporting_module(trainer: Trainer) -> ReportingModule:
    """For the callbacks of a run, which only our own modules get."""
    assert isinstance(trainer.lightning_module, ReportingModule)
    return trainer.lightning_module


def is_logged_step(trainer: Trainer) -> bool:
    """Whether the step that is being taken goes to the loggers, so that the host waits for it anyway."""
    return (trainer.global_step + 1) % _log_interval(trainer) == 0


def divergence(what: str, step: int) -> FloatingPointError:
    return FloatingPointError(
        f"non-finite {what} by step {step}: the run stops, and its last good checkpoint is kept; try a lower "
        "learning rate"
    )


def _log_interval(trainer: Trainer) -> int:
    return max(trainer.log_every_n_steps, 1)  # type: ignore[attr-defined]
