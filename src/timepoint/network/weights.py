"""Weight files: ours, our training checkpoints, and the authors'. None of them can run code."""

import pickle
import warnings
import zipfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from timepoint.network import authors
from timepoint.network.model import Network
from timepoint.network.settings import InferenceSettings
from timepoint.storage.atomic import PathLike
from timepoint.storage.container import HEADER_KEY, Format

# Version 1 of each had no `profile` or `weighing` among its settings, and opens with their defaults.
WEIGHTS = Format("weights", 2)
CHECKPOINT = Format("checkpoint", 2)
SHIPPED_FOLDER = Path(__file__).parent.parent / "weights"
# A versioned file never changes once released. An alias may move on to a newer one.
ALIASES = {"default": "default-v2", "synthetic": "synthetic-v2", "paper": "paper-v1"}
# What each alias meant before, so that work stored under it can be recognised.
PREDECESSORS = {"default-v2": "default-v1", "synthetic-v2": "synthetic-v1"}
_NETWORK_PREFIX = "network."


@dataclass(frozen=True)
class Weights:
    network: Network
    settings: InferenceSettings
    trained_on: tuple[str, ...] = ()  # names of the real data sets that the network has seen
    predecessor: str | None = None  # of shipped weights

    def description(self) -> dict[str, Any]:
        """All but the tensors, as plain data."""
        return {
            "architecture": self.network.architecture,
            "settings": asdict(self.settings),
            "trained_on": list(self.trained_on),
        }


def save_weights(path: PathLike, weights: Weights) -> None:
    state = weights.network.state_dict()
    arrays = {
        name: (value.float() if value.is_floating_point() else value).cpu().numpy()
        for name, value in state.items()
    }
    WEIGHTS.write(path, arrays, **weights.description())


def weights_path(source: PathLike) -> Path:
    """The file of a shipped name, or the path as given."""
    shipped = {path.stem: path for path in SHIPPED_FOLDER.glob("*.safetensors")}
    if isinstance(source, str) and ALIASES.get(source, source) in shipped:
        return shipped[ALIASES.get(source, source)]
    if not Path(source).is_file():
        raise FileNotFoundError(
            f"there is no weights file at {source}; the shipped names are {', '.join(ALIASES)}"
        )
    return Path(source)


def load_weights(source: PathLike) -> Weights:
    """From a shipped name, one of our `.safetensors` files or checkpoints, or the authors' `.pth`."""
    path = weights_path(source)
    with WEIGHTS.opening(path):
        if not _is_torch_file(path):
            header, arrays = WEIGHTS.read(path)
            weights = _described(header, {name: torch.from_numpy(array) for name, array in arrays.items()})
            return replace(
                weights, predecessor=PREDECESSORS.get(path.stem) if path.parent == SHIPPED_FOLDER else None
            )
        stored = _load_plain_data(path)
        if authors.is_authors_state(stored):
            try:
                architecture, state = authors.translate(stored)
            except RuntimeError as error:
                raise ValueError(f"its tensors do not have the authors' shapes ({error})") from None
            return Weights(_build(architecture, state), authors.AUTHORS_SETTINGS)
        return _from_checkpoint(stored)


def load_checkpoint(path: PathLike) -> dict[str, Any]:
    """A whole training checkpoint, checked."""
    with CHECKPOINT.opening(path):
        if not _is_torch_file(Path(path)):
            raise ValueError("it is not a training checkpoint (.ckpt)")
        stored = _load_plain_data(Path(path))
        _from_checkpoint(stored)
        return stored


def _is_torch_file(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"PK\x03\x04", b"\x80\x02\x8a\x0a")


def _load_plain_data(path: Path) -> Any:
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                # torch never compresses, and does not look at its own checksums.
                if (
                    sum(member.file_size for member in archive.infolist()) > path.stat().st_size
                    or archive.testzip()
                ):
                    raise zipfile.BadZipFile
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            return torch.load(file, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise ValueError(
            "it is damaged, or holds code or objects besides plain data, which are never loaded"
        ) from None
    except Exception:  # the readers of zip and pickle raise many kinds of error on damaged input
        raise ValueError("it is truncated or damaged") from None


def _from_checkpoint(stored: Any) -> Weights:
    if not isinstance(stored, dict) or HEADER_KEY not in stored:
        raise ValueError("it belongs to another model: it is neither our checkpoint nor the authors'")
    CHECKPOINT.check(stored[HEADER_KEY])
    state = {
        name.removeprefix(_NETWORK_PREFIX): value
        for name, value in stored["state_dict"].items()
        if name.startswith(_NETWORK_PREFIX)
    }
    return _described(stored[HEADER_KEY], state)


def _described(header: dict[str, Any], state: Mapping[str, Tensor]) -> Weights:
    settings = InferenceSettings.from_dict(header["settings"])
    return Weights(_build(header["architecture"], state), settings, tuple(map(str, header["trained_on"])))


def _build(architecture: dict[str, Any], state: Mapping[str, Tensor]) -> Network:
    # On the meta device nothing is allocated, so a file cannot claim more memory than it fills.
    with torch.device("meta"):
        network = Network(**architecture)
    expected = network.state_dict()
    for name in sorted(expected.keys() | state.keys()):
        if name not in expected or name not in state or state[name].shape != expected[name].shape:
            raise ValueError(f"its tensor {name} does not fit the architecture that it declares")
        if state[name].untyped_storage().nbytes() < state[name].nbytes or not state[name].isfinite().all():
            raise ValueError(f"its tensor {name} is damaged: not all its values are there and finite")
    network.load_state_dict(
        {name: state[name].to(expected[name].dtype).contiguous().clone() for name in expected}, assign=True
    )
    return network.eval()
