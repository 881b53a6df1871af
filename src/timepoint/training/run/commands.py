"""`fit`, `validate`, `test` and `predict`, as LightningCLI runs them on one config."""

import warnings
from pathlib import Path
from typing import Any, NoReturn

import yaml
from jsonargparse import Namespace
from lightning import Trainer
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI

from timepoint.checks import check_count
from timepoint.evaluation.dashboard import WandbOptions
from timepoint.network.weights import load_checkpoint, read_weights
from timepoint.storage.runs import MODEL, StoredRun, listed, read_run, recipe_differences
from timepoint.training.aligner.base import AlignerModule
from timepoint.training.callbacks import NearestNeighbourValidation
from timepoint.training.module import TimePointModule
from timepoint.training.run.checkpoints import BestModelCheckpoint, RunCheckpoint
from timepoint.training.run.configs import RUNS, TRAINED, Trained
from timepoint.training.run.folder import LAST_CHECKPOINT, RunFolder, followed, newest, run_holding
from timepoint.training.run.launchers import require_one_model, torchrun_layout
from timepoint.training.run.lightning_internals import ConfigOnlyCLI
from timepoint.training.run.logger import append_row, as_cells, write_profile_to
from timepoint.training.run.prediction import series_to_predict, write_predictions
from timepoint.training.run.resuming import reconciled
from timepoint.training.run.study import checkpoint_to_go_on_from, seed_folder
from timepoint.training.run.trainer import TRAINER_DEFAULTS, assemble_trainer


class _Parser(LightningArgumentParser):
    def error(self, message: str, ex: Exception | None = None) -> NoReturn:
        raise ValueError(message) from ex


class Command(ConfigOnlyCLI):
    """Making one runs it. It then has the `model` and the `trainer`, and says what was `written`."""

    checkpoint: RunCheckpoint | None = None  # with `fit`

    def __init__(self, classes: Trained, words: list[str], output: str | None, *, is_seed: bool) -> None:
        """`is_seed` says that this `fit` is one seed of a study."""
        self._words, self._output, self._is_seed, self._keeps_best = words, output, is_seed, True
        self.written: list[Path] = []
        super().__init__(
            *classes,
            args=words,
            parser_class=_Parser,
            parser_kwargs={"parser_mode": "omegaconf+", "prog": "timepoint"},
            trainer_defaults=TRAINER_DEFAULTS,
            seed_everything_default=0,
            save_config_callback=None,
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
        )

    @staticmethod
    def subcommands() -> dict[str, set[str]]:
        skipped = {"weights_only", "verbose", "return_predictions"}
        return {name: given | skipped for name, given in LightningCLI.subcommands().items()}

    @property
    def options(self) -> Namespace:
        return self.config[self.subcommand]

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument(
            "--name", type=str, help="Runs go under <runs>/<name>. By default, the config's name."
        )
        parser.add_argument("--runs", type=str, default=RUNS, help="The folder that holds all runs.")
        kinds = f"One of {', '.join(TRAINED)}; or the path of your subclass of TimePointModule."
        parser.add_argument("--trains", type=str, default="network", help=kinds)
        parser.add_class_arguments(WandbOptions, "wandb")
        parser.link_arguments("seed_everything", "data.seed", int)

    def before_instantiate_classes(self) -> None:
        options = self.options
        given, options.ckpt_path = options.ckpt_path, None
        for key, value in torchrun_layout().items():  # it beats a config, but not a flag
            if not any(word.partition("=")[0] == f"--trainer.{key}" for word in self._words):
                options.trainer[key] = value
        self._parent, self._config_text = Path(options.runs, options.name), self.config_text()
        if given == "last" and not self._is_seed:
            given = newest(self._parent, LAST_CHECKPOINT)
        elif given == "best" or (given is None and self.subcommand != "fit"):
            given = newest(self._parent, MODEL)
        if self.subcommand == "fit":
            self._prepare_fit(given)
        else:
            options.model.init_from = str(given)
            self._scored_run = run_holding(Path(given))

    def after_instantiate_classes(self) -> None:
        if self.subcommand != "fit":
            write_profile_to(self._scored_run or self._parent, self.trainer)

    def fit(self, **_: Any) -> None:
        resumed = self._resumed and self._resumed.resolve()
        self.trainer.fit(self.model, datamodule=self.datamodule, ckpt_path=resumed)

    def validate(self, **_: Any) -> None:
        self._warn_of_other_data()
        self._write_scores(self.trainer.validate(self.model, datamodule=self.datamodule, verbose=False)[0])

    def test(self, **_: Any) -> None:
        self._write_scores(self.trainer.test(self.model, datamodule=self.datamodule, verbose=False)[0])

    def _prepare_fit(self, given: str | Path | None) -> None:
        options, own = self.options, None
        if self._is_seed:
            own = seed_folder(self._parent, options.seed_everything)
            given = checkpoint_to_go_on_from(self._parent, options.seed_everything, self._config_text)
        self._resumed = followed(Path(given)) if given else None
        self._folder = RunFolder(self._parent, self._resumed, own)
        if self._resumed:
            step = load_checkpoint(self._resumed)["global_step"]
            if not self._folder.is_resumed and 0 < options.trainer.max_steps <= step:
                raise ValueError(f"{given} is at step {step} already: raise trainer.max_steps to go on")
            self._config_text, self._keeps_best = reconciled(self._resumed, self._config_text, self._words)
            options.model.init_from = str(self._resumed)
        if options.trainer.max_steps != -1 or options.trainer.max_epochs in (None, -1):
            check_count("trainer.max_steps, unless trainer.max_epochs is given,", options.trainer.max_steps)
        check_count("trainer.val_check_interval", options.trainer.val_check_interval)

    def _warn_of_other_data(self) -> None:
        """A loss can be compared with the run's only if the held-out pairs are the same."""
        if self._scored_run is None:
            return
        old, new = read_run(self._scored_run), StoredRun(self._parent, yaml.safe_load(self._config_text))
        changes = {key: both for key, both in recipe_differences(old, new).items() if key.startswith("data.")}
        changes.pop("data.batch_size", None)
        if old.seed != new.seed:
            changes["seed_everything"] = old.seed, new.seed
        if changes:
            warnings.warn(
                f"the losses are on other pairs than the run's: {listed(changes)}. For its own, leave out "
                f"--config, and give --ckpt_path {self.options.model.init_from}"
            )

    def _write_scores(self, scores: Any) -> None:
        if self.trainer.is_global_zero:
            path = self._output_path(f"{self.subcommand}.csv")
            values = as_cells({name: value for name, value in scores.items() if name != "step"})
            append_row(path, {"model": self.options.model.init_from, **values})
            self.written.append(path)

    def _output_path(self, name: str) -> Path:
        """Beside the model if that is a run's, and else where the config's runs go."""
        return Path(self._output) if self._output else (self._scored_run or self._parent) / name


class AlignerCommand(Command):
    model: AlignerModule

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        if self.subcommand == "test":
            raise ValueError("an aligner is tested on marked pairs: timepoint evaluate --pairs FOLDER")
        if self.subcommand == "predict":
            raise ValueError("an aligner predicts warps: timepoint align A B --weights FILE")
        parts = self.config_init[self.subcommand]
        if self.subcommand == "fit":
            self.checkpoint = RunCheckpoint(self._folder, self._config_text, parts.wandb)
        return assemble_trainer(dict(parts.trainer.items()), self.checkpoint)


class NetworkCommand(Command):
    model: TimePointModule

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        super().add_arguments_to_parser(parser)
        parser.add_argument("--ucr_root", type=str | None, help="The archive folder. By default, UCR_ROOT.")
        parser.add_class_arguments(NearestNeighbourValidation, "validation")
        parser.link_arguments("ucr_root", "data.ucr_root")
        parser.link_arguments("ucr_root", "validation.ucr_root")

    def before_instantiate_classes(self) -> None:
        super().before_instantiate_classes()
        options = self.options
        if options.trainer.precision is not None and options.model.bfloat16 == "auto":
            options.model.bfloat16 = False
        if self.subcommand != "fit":  # the file is used as `timepoint.load` opens it
            options.model.settings = None
            if not read_weights(options.model.init_from).snapshot.is_custom:
                options.model.network = None
        if self.subcommand in ("test", "predict"):
            self._predicted_folder = options.data.folder
            self._drop_real_series()

    def instantiate_classes(self) -> None:
        try:
            super().instantiate_classes()
        except FileNotFoundError as error:
            if self.subcommand != "validate" or not (self.options.data.sets or self.options.data.folder):
                raise
            self._drop_real_series()  # accuracy needs none of them, and a model may travel without its data
            super().instantiate_classes()
            warnings.warn(f"the losses are on synthetic pairs, so they are not the run's: {error}")

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        parts = self.config_init[self.subcommand]
        self.validation: NearestNeighbourValidation = parts.validation
        if self.subcommand == "fit":
            self.checkpoint = BestModelCheckpoint(
                self._folder, self._config_text, self.validation, parts.wandb, self._keeps_best
            )
        trainer = assemble_trainer(dict(parts.trainer.items()), self.validation, self.checkpoint)
        require_one_model(trainer)
        return trainer

    def predict(self, **_: Any) -> None:
        options, reading = self.options, self.datamodule.reading
        sets = series_to_predict(
            self._predicted_folder, reading, options.validation.test_sets, options.ucr_root
        )
        self.written += write_predictions(self.trainer, self.model, sets, self._output_path("predict"))

    def _drop_real_series(self) -> None:
        data = self.options.data
        data.sets, data.folder, data.real_share, data.labels = None, None, None, False
