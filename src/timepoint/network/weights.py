"""Weight files: ours, our training checkpoints, and the authors'. None of them can run code."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from timepoint.network.heads import PREFIX, Heads
from timepoint.network.settings import InferenceSettings
from timepoint.network.snapshot import Snapshot
from timepoint.storage.atomic import PathLike
from timepoint.storage.container import HEADER_KEY, Format

if TYPE_CHECKING:
    from torch import nn

# Version 1 of each had no `profile` or `weighing` among its settings, and opens with their defaults.
# Version 2 held only stock networks and no aligner, and its checkpoints did not describe their losses.
WEIGHTS = Format("weights", 3)
CHECKPOINT = Format("checkpoint", 3)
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


def weights_path(source: PathLike) -> Path:
    """The file of a shipped name, or the path as given."""
    if not isinstance(source, str | os.PathLike):
        raise ValueError(
            f"weights must be a shipped name or a file, not a {type(source).__name__}: a matcher's `save` "
            "writes such a file"
        )
    shipped = {path.stem: path for path in SHIPPED_WEIGHTS.glob("*.safetensors")}
    if isinstance(source, str) and ALIASES.get(source, source) in shipped:
        return shipped[ALIASES.get(source, source)]
    if not Path(source).is_file():
        raise FileNotFoundError(
            f"there is no weights file at {source}; the shipped names are {', '.join(ALIASES)}"
        )
    return Path(source)


def load_weights(source: PathLike, network: "nn.Module | None" = None) -> Weights:
    """As `read_weights`, ready to run. Those of a custom network go into a copy of `network`."""
    weights = read_weights(source)
    with WEIGHTS.opening(weights_path(source)):
        if network is not None:
            from timepoint.network.conversion import bound  # loads torch

            return replace(weights, snapshot=bound(weights.snapshot, network), predecessors=())
        if weights.snapshot.is_custom:
            raise ValueError(
                "it holds a custom network, and a file never names code. Only these open it: "
                "timepoint.load(path, network=MyNetwork()), and training with that network as model.network"
            )
    return weights


def read_weights(source: PathLike) -> Weights:
    """From a shipped name, one of our `.safetensors` files or checkpoints, or the authors' `.pth`."""
    path = weights_path(source)
    with WEIGHTS.opening(path):
        if not _is_torch_file(path):
            weights = _described(*WEIGHTS.read(path))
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
        return _from_checkpoint(stored)


def load_checkpoint(path: PathLike) -> dict[str, Any]:
    """A whole training checkpoint, checked."""
    from timepoint.network.torch_files import load_plain_data

    with CHECKPOINT.opening(path):
        if not _is_torch_file(Path(path)):
            raise ValueError("it is not a training checkpoint (.ckpt)")
        stored = load_plain_data(Path(path))
        _from_checkpoint(stored)
        return stored


def checkpoint_fields(weights: Weights, **more: Any) -> dict[str, Any]:
    """What a checkpoint needs, beside the network in its `state_dict`, to open as these weights."""
    import torch

    heads = {PREFIX + name: torch.tensor(array) for name, array in weights.heads.arrays.items()}
    return {HEADER_KEY: CHECKPOINT.header(**weights.description(), **more), _HEADS_KEY: heads}


def _is_torch_file(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"PK\x03\x04", b"\x80\x02\x8a\x0a")


def _from_checkpoint(stored: Any) -> Weights:
    from timepoint.network.torch_files import whole_arrays

    if not isinstance(stored, dict) or HEADER_KEY not in stored:
        raise ValueError("it belongs to another model: it is neither our checkpoint nor the authors'")
    CHECKPOINT.check(stored[HEADER_KEY])
    state = {
        name.removeprefix(_NETWORK_PREFIX): value
        for name, value in stored["state_dict"].items()
        if name.startswith(_NETWORK_PREFIX)
    }
    return _described(stored[HEADER_KEY], whole_arrays({**state, **stored.get(_HEADS_KEY, {})}))


def _described(header: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Weights:
    settings = InferenceSettings.from_dict(header["settings"])
    heads = {name.removeprefix(PREFIX): array for name, array in arrays.items() if name.startswith(PREFIX)}
    network = {name: array for name, array in arrays.items() if not name.startswith(PREFIX)}
    snapshot = Snapshot.checked(header["architecture"], network)
    return Weights(snapshot, settings, tuple(map(str, header["trained_on"])), heads=Heads.checked(heads))
