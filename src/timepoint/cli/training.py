"""`fit`, `validate`, `test` and `predict`."""

import io
import logging
import os
import sys
import warnings

from jsonargparse import set_parsing_settings
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from timepoint.checks import import_from_working_folder
from timepoint.cli.output import aligned_table, check_outputs, check_table_name
from timepoint.storage.runs import MODEL
from timepoint.training import TimePointModule
from timepoint.training.parts.scores import Scores
from timepoint.training.run.checkpoints import BestModelCheckpoint, Stopped
from timepoint.training.run.commands import AlignerCommand, Command, NetworkCommand
from timepoint.training.run.configs import classes_trained, split_flags, take_flag, with_config_files
from timepoint.training.run.folder import LAST_CHECKPOINT
from timepoint.training.run.study import AlreadyFinished, parse_seeds
from timepoint.training.run.trainer import NEEDLESS_ADVICE


def run(arguments: list[str]) -> int:
    """Run one of the four, and give the exit status."""
    _prepare_process()
    seeds, words = take_flag(split_flags(arguments), "--seeds")
    output, words = take_flag(words, "--output")
    _check_flags(words, seeds, output)
    words = with_config_files(words)
    try:
        if seeds is None:
            _print_outcome(_run_once(words, output, is_seed=False))
        else:
            _run_seeds(words, parse_seeds(seeds))
    except MisconfigurationException as error:
        raise ValueError(str(error)) from error
    except Stopped as stop:
        way = "add --ckpt_path last" if seeds is None else "run the same command"
        _say(f"\n{stop}; {way} to go on")
        return stop.exit_status
    return 0


def _prepare_process() -> None:
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    warnings.filterwarnings("ignore", NEEDLESS_ADVICE)
    import_from_working_folder()
    set_parsing_settings(omegaconf_absolute_to_relative_paths=True)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # the help has Greek letters


def _check_flags(words: list[str], seeds: str | None, output: str | None) -> None:
    if seeds is not None and words[0] != "fit":
        raise ValueError("--seeds is for fit: to score every seed, give their folder to evaluate --weights")
    if seeds is not None and (others := {"--ckpt_path", "--seed_everything"} & set(words)):
        raise ValueError(f"--seeds sets each run's seed, and resumes by itself: leave out {min(others)}")
    if output is not None and words[0] == "fit":
        raise ValueError("fit takes no --output: a run goes under --runs and --name")
    if words[0] != "predict":
        check_table_name(output)
        check_outputs([output], [*words])


def _run_once(words: list[str], output: str | None, *, is_seed: bool) -> Command:
    classes = classes_trained(words)
    kind = NetworkCommand if issubclass(classes[0], TimePointModule) else AlignerCommand
    return kind(classes, words, output, is_seed=is_seed)


def _run_seeds(words: list[str], seeds: list[int]) -> None:
    for number, seed in enumerate(seeds, 1):
        try:
            command = _run_once([*words, "--seed_everything", str(seed)], None, is_seed=True)
        except AlreadyFinished as finished:
            _say(str(finished))
            continue
        _print_outcome(command)
        if command.checkpoint and number < len(seeds):
            command.checkpoint.stop_if_signalled(command.trainer)


def _say(message: str) -> None:
    if os.environ.get("RANK", os.environ.get("LOCAL_RANK", "0")) == "0":
        print(message, file=sys.stderr)


def _print_outcome(command: Command) -> None:
    if not command.trainer.is_global_zero:
        return
    lines = [] if command.checkpoint else [f"Model: {command.model.started_from}"]
    if isinstance(command, AlignerCommand):
        lines.append(command.model.summary())
        lines += [f"Model: {command.checkpoint.folder.path / MODEL}"] if command.checkpoint else []
    elif isinstance(command.checkpoint, BestModelCheckpoint):
        lines += _summary(command.checkpoint)
    elif isinstance(command, NetworkCommand) and command.validation.scores:
        metrics = command.trainer.callback_metrics.items()
        lines += [_table(command.validation.scores)] if command.validation.scores.model else []
        lines += [f"{name}: {value:.4f}" for name, value in metrics if name.count("/") == 1]
    print("\n".join(filter(None, lines)))
    for path in command.written:
        _say(f"Wrote {path}")


def _summary(run: BestModelCheckpoint) -> list[str]:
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
    return [*lines, f"Best model (step {run.best_step}): {folder / MODEL}"]


def _table(scores: Scores, start: Scores | None = None) -> str:
    rows = [[str(name), *(f"{value:.3f}" for value in values)] for name, *values in scores.rows(start)]
    titles = ["before", "after"] if start else ["TimePoint"]
    return aligned_table([["1-NN accuracy", *titles, "raw DTW"], *rows])
