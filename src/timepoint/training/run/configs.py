"""From a command's words to those that LightningCLI parses, and to the classes that its configs train."""

import re
from itertools import pairwise
from pathlib import Path

import yaml
from lightning import LightningDataModule

from timepoint.checks import imported
from timepoint.storage.configs import config_path, with_bases
from timepoint.storage.runs import CONFIG, LATEST
from timepoint.training.aligner.confidence import ConfidenceModule
from timepoint.training.aligner.data import RecordingDataModule
from timepoint.training.aligner.marked_pairs import MarkedPairsDataModule, MarkedPairsModule
from timepoint.training.aligner.prices import PriceModule
from timepoint.training.datamodule import PairDataModule
from timepoint.training.module import TimePointModule
from timepoint.training.parts.base import ReportingModule
from timepoint.training.run.folder import LAST_CHECKPOINT, folder_of

RUNS = "runs"
Trained = tuple[type[ReportingModule], type[LightningDataModule]]
TRAINED: dict[str, Trained] = {
    "network": (TimePointModule, PairDataModule),
    "prices": (PriceModule, RecordingDataModule),
    "confidence": (ConfidenceModule, RecordingDataModule),
    "verdicts": (ConfidenceModule, RecordingDataModule),  # the released name of the same
    "marked_pairs": (MarkedPairsModule, MarkedPairsDataModule),
}
_SPLIT_FLAGS = re.compile("--(config|ckpt_path|trains|seeds|seed_everything|output)=")


def split_flags(arguments: list[str]) -> list[str]:
    """`--flag=value` as two words, for the flags that are read before parsing."""
    return [
        part for word in arguments for part in (word.split("=", 1) if _SPLIT_FLAGS.match(word) else [word])
    ]


def take_flag(words: list[str], flag: str) -> tuple[str | None, list[str]]:
    """The last value of a flag that is no key of a config, and the other words."""
    value, words = None, list(words)
    while flag in words:
        if (index := words.index(flag)) == len(words) - 1:
            raise ValueError(f"{flag} needs a value")
        value = words[index + 1]
        del words[index : index + 2]
    return value, words


def with_config_files(words: list[str]) -> list[str]:
    """Put files in place of shipped names, each after its bases, and name the run after the first."""
    configs = [index + 1 for index, word in enumerate(words[:-1]) if word in ("--config", "-c")]
    if not configs:
        if any(re.fullmatch(r"-h|--.*help.*|--print_config.*", word) for word in words):
            return words
        return with_config_files([words[0], "--config", str(_own_config(words)), *words[1:]])
    name, words = config_path(words[configs[0]]).stem, list(words)
    for index in reversed(configs):
        layers = with_bases(config_path(words[index]))
        words[index - 1 : index + 1] = [word for layer in layers for word in ("--config", layer)]
    return [words[0], "--name", name, *words[1:]]


def classes_trained(words: list[str]) -> Trained:
    """By the last `trains`, of a config or as a flag. The parser's keys depend on these classes."""
    trained = "network"
    for flag, value in pairwise(words):
        if flag == "--trains":
            trained = value
        elif flag == "--config":
            trained = _trains_in(value) or trained
    if trained in TRAINED:
        return TRAINED[trained]
    module = imported(trained) if "." in trained else None
    if not (isinstance(module, type) and issubclass(module, TimePointModule)):
        raise ValueError(
            f"trains must be one of {', '.join(TRAINED)}, or the path of a subclass of TimePointModule, "
            f"not {trained!r}"
        )
    return module, PairDataModule


def _trains_in(layer: str) -> str | None:
    """Of a file, or of an overlay's text."""
    try:
        config = yaml.safe_load(layer if "\n" in layer else Path(layer).read_bytes())
    except yaml.YAMLError:  # the parser will say what is wrong
        return None
    return str(config["trains"]) if isinstance(config, dict) and config.get("trains") is not None else None


def _own_config(words: list[str]) -> Path:
    """That of the run whose checkpoint or model is named."""
    checkpoint = words[words.index("--ckpt_path") + 1] if "--ckpt_path" in words[:-1] else None
    if checkpoint == "last":  # of any config
        found = Path(RUNS).glob(f"*/{LATEST}/{LAST_CHECKPOINT.as_posix()}")
        checkpoint = str(max(found, key=lambda path: path.stat().st_mtime, default=""))
    folder = folder_of(Path(checkpoint)) if checkpoint else None
    if checkpoint and not folder and (Path(checkpoint).parent / CONFIG).is_file():
        folder = Path(checkpoint).parent
    if not folder:
        raise ValueError(f"{words[0]} needs a config, such as --config pretrain")
    return folder / CONFIG
