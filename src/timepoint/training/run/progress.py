"""The terminal's progress bar."""

import sys
from typing import Any

from lightning import Trainer
from lightning.pytorch.callbacks import TQDMProgressBar
from tqdm import tqdm

from timepoint.training.parts.optimization import planned_steps


class StepBar(TQDMProgressBar):
    """One bar over the whole run, on stderr. Lightning's counts epochs, and most runs have none."""

    def init_train_tqdm(self) -> Any:
        trainer, interval = self.trainer, 0.2 if sys.stderr.isatty() else 15
        done, total = (
            steps * trainer.accumulate_grad_batches for steps in (trainer.global_step, planned_steps(trainer))
        )
        return tqdm(
            desc="training",
            initial=done,
            total=total,
            disable=self.is_disabled,
            mininterval=interval,
            dynamic_ncols=True,
        )

    def on_train_epoch_start(self, *_: Any) -> None:
        pass

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        self.train_progress_bar.set_postfix(trainer.progress_bar_metrics, refresh=False)
        self.train_progress_bar.update()

    def get_metrics(self, trainer: Trainer, pl_module: Any) -> dict[str, Any]:
        return dict(trainer.progress_bar_metrics)

    def init_validation_tqdm(self) -> Any:
        return tqdm(disable=True)

    init_test_tqdm = init_predict_tqdm = init_validation_tqdm
