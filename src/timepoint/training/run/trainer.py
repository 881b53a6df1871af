"""A run's `Trainer`, put together from Lightning's options and our callbacks."""

from typing import Any

from lightning import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, ModelCheckpoint, ProgressBar

from timepoint.training.run.checkpoints import RunCheckpoint, SafeCheckpointIO
from timepoint.training.run.devices import DeviceNote
from timepoint.training.run.folder import CALLBACK_CHECKPOINTS
from timepoint.training.run.lightning_internals import ignore_stray_checkpoints
from timepoint.training.run.progress import StepBar

# A run counts steps, and keeps its own checkpoints.
TRAINER_DEFAULTS: dict[str, Any] = {
    "max_epochs": -1,
    "check_val_every_n_epoch": None,
    "val_check_interval": 250,
    "num_sanity_val_steps": 0,
    "use_distributed_sampler": False,
    "enable_checkpointing": False,
    "enable_model_summary": False,
}
NEEDLESS_ADVICE = (
    r".*(does not have many workers|isinstance\(treespec|before the epoch ended|args parameter"
    r"|available but not used|smaller than the logging interval)"
)


def assemble_trainer(options: dict[str, Any], *callbacks: Callback | None) -> Trainer:
    """From `Trainer`'s options. The callbacks, loggers and plugins among them are added to ours."""
    options = {**TRAINER_DEFAULTS, **options}
    theirs = _listed(options.get("callbacks"))
    ours: list[Callback] = [DeviceNote(), *(callback for callback in callbacks if callback is not None)]
    keeper = next((callback for callback in ours if isinstance(callback, RunCheckpoint)), None)
    if options.get("enable_progress_bar") is not False and not _any_is(theirs, ProgressBar):
        ours.append(StepBar())
    options["callbacks"] = [*ours, *theirs]
    options["enable_checkpointing"] = options["enable_checkpointing"] or _any_is(theirs, Checkpoint)
    options["plugins"] = [SafeCheckpointIO(), *_listed(options.get("plugins"))]
    options["logger"] = [*([keeper.logger] if keeper else []), *_listed(options.get("logger"))] or False
    trainer = Trainer(**options)
    ignore_stray_checkpoints(trainer)
    if keeper and trainer.is_global_zero:
        for callback in trainer.checkpoint_callbacks:
            if isinstance(callback, ModelCheckpoint) and callback.dirpath is None:
                callback.dirpath = str(keeper.folder.path / CALLBACK_CHECKPOINTS)
    return trainer


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None or isinstance(value, bool) else [value]


def _any_is(callbacks: list[Any], kind: type) -> bool:
    return any(isinstance(callback, kind) for callback in callbacks)
