"""`fit`, `validate` and `test`, on LightningCLI."""

import logging
import os
import re
import sys
import warnings
from itertools import pairwise
from pathlib import Path
from typing import Any, NoReturn

from jsonargparse import set_parsing_settings
from lightning import Trainer
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from timepoint.checks import check_choice, check_count
from timepoint.cli.output import aligned_table
from timepoint.evaluation.dashboard import WandbOptions
from timepoint.network.weights import load_checkpoint, read_weights
from timepoint.storage.configs import config_path, with_bases
from timepoint.training import PairDataModule, TimePointModule, run_folder
from timepoint.training.aligner.base import AlignerModule
from timepoint.training.aligner.confidence import ConfidenceModule
from timepoint.training.aligner.data import RecordingDataModule
from timepoint.training.aligner.marked_pairs import MarkedPairsDataModule, MarkedPairsModule
from timepoint.training.aligner.prices import PriceModule
from timepoint.training.assembly import NEEDLESS_ADVICE, TRAINER_DEFAULTS, assemble_trainer
from timepoint.training.launchers import require_one_model, torchrun_layout
from timepoint.training.resuming import reconciled
from timepoint.training.run_checkpoint import RunCheckpoint
from timepoint.training.run_folder import CONFIG, LAST_CHECKPOINT, LATEST, MODEL, RunFolder
from timepoint.training.run_keeper import RunKeeper, Stopped
from timepoint.training.scores import Scores
from timepoint.training.validation import NearestNeighbourValidation

_RUNS = "runs"
_TRAINED: dict[str, tuple[type, type]] = {
    "network": (TimePointModule, PairDataModule),
    "prices": (PriceModule, RecordingDataModule),
    "confidence": (ConfidenceModule, RecordingDataModule),
    "verdicts": (ConfidenceModule, RecordingDataModule),  # the released name of the same
    "marked_pairs": (MarkedPairsModule, MarkedPairsDataModule),
}


class _Parser(LightningArgumentParser):
    def error(self, message: str, ex: Exception | None = None) -> NoReturn:
        raise ValueError(message) from ex


class _Cli(LightningCLI):
    def __init__(self, classes: tuple[type, type], args: list[str], **options: Any) -> None:
        self._arguments, self._keeps_best = args, True
        super().__init__(*classes, args=args, **options)

    @staticmethod
    def subcommands() -> dict[str, set[str]]:
        skipped = {"weights_only", "verbose"}
        return {
            name: given | skipped for name, given in LightningCLI.subcommands().items() if name != "predict"
        }

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument(
            "--name", type=str, help="Runs go under <runs>/<name>. By default, the config's name."
        )
        parser.add_argument("--runs", type=str, default=_RUNS, help="The folder that holds all runs.")
        parser.add_argument(
            "--trains", type=str, default="network", help=f"Set in a config: one of {', '.join(_TRAINED)}."
        )
        parser.add_class_arguments(WandbOptions, "wandb")
        parser.link_arguments("seed_everything", "data.seed", int)

    def _parse_ckpt_path(self) -> None:
        """Find the file to resume or score. Unlike Lightning's version, this takes no settings from it."""
        command = self.config.subcommand
        options = self.config[command]
        parent, given = Path(options.runs, options.name), options.ckpt_path
        if given == "last":
            given = run_folder.newest(parent, LAST_CHECKPOINT)
        elif given == "best" or (given is None and command != "fit"):
            given = run_folder.newest(parent, MODEL)
        self._resumed = run_folder.followed(Path(given)) if given and command == "fit" else None
        options.ckpt_path = None
        for key, value in torchrun_layout().items():  # it beats a config, but not a flag
            if not any(word.partition("=")[0] == f"--trainer.{key}" for word in self._arguments):
                options.trainer[key] = value
        self._config_text = self._parser(command).dump(options, skip_none=False)
        self._folder = RunFolder(parent, self._resumed)
        if self._resumed:
            step = load_checkpoint(self._resumed)["global_step"]
            if not self._folder.is_resumed and 0 < options.trainer.max_steps <= step:
                raise ValueError(f"{given} is at step {step} already: raise trainer.max_steps to go on")
            self._config_text, self._keeps_best = reconciled(
                self._resumed, self._config_text, self._arguments
            )
        if given:
            options.model.init_from = str(self._resumed or given)
        if command == "fit":
            if options.trainer.max_steps != -1 or options.trainer.max_epochs in (None, -1):
                check_count(
                    "trainer.max_steps, unless trainer.max_epochs is given,", options.trainer.max_steps
                )
            check_count("trainer.val_check_interval", options.trainer.val_check_interval)

    def fit(self, **_: Any) -> None:
        self.trainer.fit(
            self.model, datamodule=self.datamodule, ckpt_path=self._resumed and self._resumed.resolve()
        )


class _AlignerCli(_Cli):
    model: AlignerModule

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        if self.subcommand == "test":
            raise ValueError("an aligner is tested on marked pairs: timepoint evaluate --pairs FOLDER")
        parts = self.config_init[self.subcommand]
        keeper = RunKeeper(self._folder, self._config_text, parts.wandb) if self.subcommand == "fit" else None
        return assemble_trainer(dict(parts.trainer.items()), None, keeper)

    def fit(self, **_: Any) -> None:
        super().fit()
        print(f"{self.model.summary()}\nModel: {self._folder.path / MODEL}".strip())

    def validate(self, **_: Any) -> None:
        self.trainer.validate(self.model, datamodule=self.datamodule, verbose=False)
        print(f"Model: {self.model.started_from}\n{self.model.summary()}")


class _NetworkCli(_Cli):
    model: TimePointModule

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        super().add_arguments_to_parser(parser)
        parser.add_argument("--ucr_root", type=str | None, help="The archive folder. By default, UCR_ROOT.")
        parser.add_class_arguments(NearestNeighbourValidation, "validation")
        parser.link_arguments("ucr_root", "data.ucr_root")
        parser.link_arguments("ucr_root", "validation.ucr_root")

    def _parse_ckpt_path(self) -> None:
        super()._parse_ckpt_path()
        options = self.config[self.config.subcommand]
        if options.trainer.precision is not None and options.model.bfloat16 == "auto":
            options.model.bfloat16 = False
        if (
            self.config.subcommand != "fit"
        ):  # score the file as `timepoint.load` opens it, with no training data
            options.model.settings = options.data.sets = options.data.folder = options.data.real_share = None
            options.data.labels = False
            if not read_weights(options.model.init_from).snapshot.is_custom:
                options.model.network = None

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        parts = self.config_init[self.subcommand]
        self._validation, self._run_checkpoint = parts.validation, None
        if self.subcommand == "fit":
            self._run_checkpoint = RunCheckpoint(
                self._folder, self._config_text, self._validation, parts.wandb, self._keeps_best
            )
        trainer = assemble_trainer(dict(parts.trainer.items()), self._validation, self._run_checkpoint)
        require_one_model(trainer)
        return trainer

    def fit(self, **_: Any) -> None:
        super().fit()
        if self.trainer.is_global_zero and self._run_checkpoint:
            print(_summary(self._run_checkpoint))

    def validate(self, **_: Any) -> None:
        self.trainer.validate(self.model, datamodule=self.datamodule, verbose=False)
        self._print_scores("val")

    def test(self, **_: Any) -> None:
        self.trainer.test(self.model, datamodule=self.datamodule, verbose=False)
        self._print_scores("test")

    def _print_scores(self, stage: str) -> None:
        if self.trainer.is_global_zero:
            print(f"Model: {self.model.started_from}\n{_table(self._validation.scores)}")
            for name, value in self.trainer.callback_metrics.items():
                if name.count("/") == 1 and name.startswith(stage):
                    print(f"{name}: {value:.4f}")


def run(arguments: list[str]) -> int:
    """Run `fit`, `validate` or `test`, and give the exit status."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    warnings.filterwarnings("ignore", NEEDLESS_ADVICE)
    if str(Path.cwd()) not in sys.path:  # for the classes that a config names, as under `python -m`
        sys.path.append(str(Path.cwd()))
    set_parsing_settings(omegaconf_absolute_to_relative_paths=True)
    try:
        arguments = _with_config_files(arguments)
        trained = _what_is_trained(arguments)
        (_NetworkCli if trained == "network" else _AlignerCli)(
            _TRAINED[trained],
            args=arguments,
            parser_class=_Parser,
            parser_kwargs={"parser_mode": "omegaconf+", "prog": "timepoint"},
            trainer_defaults=TRAINER_DEFAULTS,
            seed_everything_default=0,
            save_config_callback=None,
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
        )
    except MisconfigurationException as error:
        raise ValueError(str(error)) from error
    except Stopped as stop:
        if os.environ.get("RANK", os.environ.get("LOCAL_RANK", "0")) == "0":
            print(f"\n{stop}; add --ckpt_path last to go on", file=sys.stderr)
        return stop.exit_status
    return 0


def _what_is_trained(arguments: list[str]) -> str:
    """The configs' last `trains`, which the parser's classes depend on."""
    trained = "network"
    for flag, layer in pairwise(arguments):
        if flag == "--config":
            text = layer if "\n" in layer else Path(layer).read_text(encoding="utf-8", errors="replace")
            trained = [trained, *re.findall(r"""^trains: *['"]?(\w+)""", text, re.MULTILINE)][-1]
    check_choice("trains", trained, _TRAINED)
    return trained


def _with_config_files(arguments: list[str]) -> list[str]:
    """Put files in place of shipped names, each after its bases, and name the run after the first."""
    words = [
        part
        for word in arguments
        for part in (word.split("=", 1) if re.match("--(config|ckpt_path)=", word) else [word])
    ]
    configs = [index + 1 for index, word in enumerate(words[:-1]) if word in ("--config", "-c")]
    if not configs:
        if any(re.fullmatch(r"-h|--.*help.*|--print_config.*", word) for word in words):
            return words
        checkpoint = words[words.index("--ckpt_path") + 1] if "--ckpt_path" in words[:-1] else None
        if checkpoint == "last":  # of any config
            found = Path(_RUNS).glob(f"*/{LATEST}/{LAST_CHECKPOINT.as_posix()}")
            checkpoint = str(max(found, key=lambda path: path.stat().st_mtime, default=""))
        folder = checkpoint and (run_folder.folder_of(Path(checkpoint)) or Path(checkpoint).parent)
        if not folder or not (folder / CONFIG).is_file():
            raise ValueError(f"{words[0]} needs a config, such as --config pretrain")
        return _with_config_files([words[0], "--config", str(folder / CONFIG), *words[1:]])
    name = config_path(words[configs[0]]).stem
    for index in reversed(configs):
        layers = with_bases(config_path(words[index]))
        words[index - 1 : index + 1] = [word for layer in layers for word in ("--config", layer)]
    return [words[0], "--name", name, *words[1:]]


def _summary(run: RunCheckpoint) -> str:
    best, start, folder = run.best_scores, run.start_scores, run.folder.path
    lines = [_table(best, start if best.selection else None)] if best.model else []
    if best.selection and start.selection:
        lines.append(
            f"On the {best.selection.count} training series that were set aside to choose the step: "
            f"{start.selection.accuracy:.3f} before, {best.selection.accuracy:.3f} after"
        )
    if run.best_step == 0:
        lines.append(
            "Training did not beat its starting point, so the model keeps the starting weights. "
            f"The trained ones are in {folder / LAST_CHECKPOINT}"
        )
    return "\n".join([*lines, f"Best model (step {run.best_step}): {folder / MODEL}"])


def _table(scores: Scores, start: Scores | None = None) -> str:
    rows = [[str(name), *(f"{value:.3f}" for value in values)] for name, *values in scores.rows(start)]
    titles = ["before", "after"] if start else ["TimePoint"]
    return aligned_table([["1-NN accuracy", *titles, "raw DTW"], *rows])
