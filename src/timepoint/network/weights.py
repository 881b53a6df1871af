"""Weight files: ours, our training checkpoints, and the authors'. None of them can run code."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from timepoint.network.architecture import architecture_like
from timepoint.network.heads import PREFIX, Heads
from timepoint.network.settings import InferenceSettings
from timepoint.network.snapshot import Snapshot
from timepoint.storage.atomic import PathLike
from timepoint.storage.container import HEADER_KEY, Format

if TYPE_CHECKING:
    from torch import nn

# Version 1 of each had no `profile` or `weighing` among its settings, and opens with their defaults.
# Version 2 held only stock networks and no aligner, and its checkpoints did not describe their losses.
# Version 3 had no networks that mix channels, and stored a stock one from several GPUs as a custom one.
WEIGHTS = Format("weights", 4)
CHECKPOINT = Format("checkpoint", 4)
SHIPPED_WEIGHTS = Path(__file__).parent.parent / "weights"
# A versioned file never changes once released. An alias may move on to a newer one.
ALIASES = {"default": "default-v4", "synthetic": "synthetic-v4", "paper": "paper-v1"}
# What each alias meant before, the latest first, so that work stored under it can be recognised.
PREDECESSORS = {
    f"{alias}-v{version}": tuple(f"{alias}-v{earlier}" for earlier in range(version - 1, 0, -1))
    for alias in ("default", "synthetic")
    for version in (2, 3, 4)
}
_NETWORK_PREFIX, _HEADS_KEY = "network.", "aligner"


@dataclass(frozen=True)
class Weights:
    snapshot: Snapshot
    settings: InferenceSettings
    trained_on: tuple[str, ...] = ()  # names of the real data sets that the network has seen
    predecessors: tuple[str, ...] = ()  # of shipped weights
    heads: Heads = field(default_factory=Heads)  # the aligner's

    def description(self) -> dict[str, Any]:
        """All but the tensors, as plain data."""
        return {
            "architecture": self.snapshot.architecture,
            "settings": asdict(self.settings),
            "trained_on": list(self.trained_on),
        }


def save_weights(path: PathLike, weights: Weights) -> None:
    heads = {PREFIX + name: array for name, array in weights.heads.arrays.items()}
    WEIGHTS.write(path, {**weights.snapshot.arrays, **heads}, **weights.description())


def is_shipped(name: str) -> bool:
    return ALIASES.get(name, name) in {path.stem for path in SHIPPED_WEIGHTS.glob("*.safetensors")}


def weights_path(source: PathLike) -> Path:
    """The file of a shipped name, or the path as given."""
    if not isinstance(source, str | os.PathLike):
        raise ValueError(
            f"weights must be a shipped name, a file or a TimePoint, not a {type(source).__name__}"
        )
    if isinstance(source, str) and is_shipped(source):
        return SHIPPED_WEIGHTS / f"{ALIASES.get(source, source)}.safetensors"
    if not Path(source).is_file():
        raise FileNotFoundError(
            f"there is no weights file at {source}; the shipped names are {', '.join(ALIASES)}"
        )
    return Path(source)


def load_weights(source: PathLike, network: "nn.Module | None" = None, device: str = "cpu") -> Weights:
    """As `read_weights`, ready to run. Those of a custom network go into a copy of `network`."""
    weights = read_weights(source, as_stored=network is not None)
    with WEIGHTS.opening(weights_path(source)):
        if network is not None:
            from timepoint.network.conversion import bound  # loads torch

            return replace(weights, snapshot=bound(weights.snapshot, network, device), predecessors=())
        if weights.snapshot.is_custom:
            raise ValueError(
                "it holds a custom network, and a file never names code, so give that too: --network "
                "module.MyNetwork in a command, model.network in a config, or in Python "
                "timepoint.load(path, network=MyNetwork()), whose result goes wherever `weights` does"
            )
    return weights


def read_weights(source: PathLike, *, as_stored: bool = False) -> Weights:
    """From a shipped name, one of our `.safetensors` files or checkpoints, or the authors' `.pth`.

    Unless `as_stored`, a stock network that version 3 stored as a custom one is stock again.
    """
    path = weights_path(source)
    with WEIGHTS.opening(path):
        if not _is_torch_file(path):
            weights = _described(*WEIGHTS.read(path), as_stored)
            return replace(
                weights,
                predecessors=PREDECESSORS.get(path.stem, ()) if path.parent == SHIPPED_WEIGHTS else (),
            )
        from timepoint.network import authors, torch_files  # these load torch

        stored = torch_files.load_plain_data(path)
        if authors.is_authors_state(stored):
            try:
                architecture, state = authors.translate(stored)
            except RuntimeError as error:
                raise ValueError(f"its tensors do not have the authors' shapes ({error})") from None
            return Weights(
                Snapshot.checked(architecture, torch_files.whole_arrays(state)), authors.AUTHORS_SETTINGS
            )
        return _from_checkpoint(stored, as_stored)


def load_checkpoint(path: PathLike) -> dict[str, Any]:
    """A whole training checkpoint, checked."""
    from timepoint.network.torch_files import load_plain_data

    with CHECKPOINT.opening(path):
        if not _is_torch_file(Path(path)):
            raise ValueError("it is not a training checkpoint (.ckpt)")
        stored = load_plain_data(Path(path))
        _from_checkpoint(stored, as_stored=True)
        return stored


def checkpoint_fields(weights: Weights, **more: Any) -> dict[str, Any]:
    """What a checkpoint needs, beside the network in its `state_dict`, to open as these weights."""
    import torch

    heads = {PREFIX + name: torch.tensor(array) for name, array in weights.heads.arrays.items()}
    return {HEADER_KEY: CHECKPOINT.header(**weights.description(), **more), _HEADS_KEY: heads}


def _is_torch_file(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"PK\x03\x04", b"\x80\x02\x8a\x0a")


def _from_checkpoint(stored: Any, as_stored: bool) -> Weights:
    from timepoint.network.torch_files import whole_arrays

    if not isinstance(stored, dict) or HEADER_KEY not in stored:
        raise ValueError("it belongs to another model: it is neither our checkpoint nor the authors'")
    CHECKPOINT.check(stored[HEADER_KEY])
    state = {
        name.removeprefix(_NETWORK_PREFIX): value
        for name, value in stored["state_dict"].items()
        if name.startswith(_NETWORK_PREFIX)
    }
    return _described(stored[HEADER_KEY], whole_arrays({**state, **stored.get(_HEADS_KEY, {})}), as_stored)


def _described(header: dict[str, Any], arrays: Mapping[str, np.ndarray], as_stored: bool) -> Weights:
    settings = InferenceSettings.from_dict(header["settings"])
    heads = {name.removeprefix(PREFIX): array for name, array in arrays.items() if name.startswith(PREFIX)}
    network = {name: array for name, array in arrays.items() if not name.startswith(PREFIX)}
    snapshot = Snapshot.checked(header["architecture"], network)
    if snapshot.is_custom and header["format_version"] == 3 and not as_stored:
        snapshot = _stock_if_it_is(snapshot)
    return Weights(snapshot, settings, tuple(map(str, header["trained_on"])), heads=Heads.checked(heads))


def _stock_if_it_is(custom: Snapshot) -> Snapshot:
    """It is, if it has a stock network's tensors, and gave that network's outputs."""
    shapes = {name: array.shape for name, array in custom.arrays.items()}
    try:
        stock = Snapshot.checked(architecture_like(custom.architecture, shapes), custom.arrays)
    except ValueError:
        return custom
    from timepoint.network.conversion import gives_the_outputs_of  # loads torch

    return stock if gives_the_outputs_of(stock, custom) else custom
