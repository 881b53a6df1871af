"""What every module of ours gives a run: logging by step, and weights to save."""

from collections.abc import Mapping

import torch
from lightning import LightningModule

from timepoint.network.weights import Weights

_ON_THE_BAR = ("train/loss", "val/accuracy", "val/selection_accuracy", "val/error")


class ReportingModule(LightningModule):
    started_from: str | None  # the name or file of the starting weights

    def weights(self) -> Weights:
        raise NotImplementedError

    def require_finite_weights(self) -> None:
        raise NotImplementedError

    def report(self, values: Mapping[str, float], step: int | None = None) -> None:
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
        named = {**values, "step": float(self.global_step if step is None else step)}
        for name, value in named.items():
            self.log(name, value, prog_bar=name in _ON_THE_BAR, batch_size=1, sync_dist=step is None)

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

    def _divergence(self, what: str) -> FloatingPointError:
        return FloatingPointError(
            f"non-finite {what} at step {self.global_step}: the run stops, and its last good checkpoint "
            "is kept; try a lower learning rate"
        )
