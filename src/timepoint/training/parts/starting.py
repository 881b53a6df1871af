"""What a module starts from: a new network, stored weights, or a whole checkpoint."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from torch import nn

from timepoint.checks import CannotRun
from timepoint.network.conversion import is_stock, load_matching, network_of, snapshot_of
from timepoint.network.settings import InferenceSettings
from timepoint.network.snapshot import Snapshot
from timepoint.network.weights import ALIASES, Weights, load_weights, read_weights
from timepoint.storage.container import HEADER_KEY
from timepoint.training.losses import InfoNCE, MarginLoss, NeighbourhoodLoss

# The losses that a checkpoint can describe, with their arguments. It never names a class to import.
_OUR_LOSSES: dict[str, tuple[type[nn.Module], tuple[str, ...]]] = {
    "info_nce": (InfoNCE, ("temperature", "pooled_series")),
    "margin": (MarginLoss, ("positive_margin", "negative_margin")),
    "neighbourhood": (NeighbourhoodLoss, ("sharpness",)),
}


def first_existing(sources: Any) -> str | None:
    if not isinstance(sources, list):
        return None if sources is None else str(sources)
    return next((s for s in sources if s in ALIASES or Path(s).is_file()), sources[-1] if sources else None)


def starting_point(network: nn.Module | None, source: str | None) -> tuple[nn.Module, Weights]:
    """The network to train, and the weights whose settings and history it takes on.

    A custom network is checked now if it runs on the CPU, and else once it is on its device.
    """
    if source is None:
        if network is None:
            raise ValueError(
                "give model.network to train from scratch, or model.init_from to start from weights"
            )
        with suppress(CannotRun):
            snapshot_of(network)
        return network, Weights(Snapshot({}, {}), InferenceSettings())
    start = read_weights(source)
    if start.snapshot.is_custom:
        with suppress(CannotRun):
            start = load_weights(source, network)
    elif network is None or (is_stock(network) and network.architecture != start.snapshot.architecture):
        return network_of(start.snapshot), start
    assert network is not None
    unfit = load_matching(network, start.snapshot.arrays)
    if set(unfit) >= start.snapshot.arrays.keys():
        raise ValueError(f"no tensor of {source} fits {type(network).__name__}: leave model.init_from out")
    if unfit:
        warnings.warn(
            f"{source} and {type(network).__name__} differ in these tensors, which are not loaded: "
            f"{', '.join(unfit):.300}"
        )
    return network, start


def described(part: Any) -> dict[str, Any] | None:
    """One of our losses as plain data. Anything else is only marked as the user's own."""
    if part is None:
        return None
    for kind, (loss, names) in _OUR_LOSSES.items():
        if type(part) is loss:
            values = {name: getattr(part, name) for name in names}
            return {"kind": kind, **{n: v if isinstance(v, int) else float(v) for n, v in values.items()}}
    return {"kind": "own"}


def stored_arguments(checkpoint: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """The module's arguments that a checkpoint describes, other than those that are `given`."""
    stored, descriptions = checkpoint.get("hyper_parameters", {}), checkpoint[HEADER_KEY].get("parts", {})
    parts: dict[str, Any]
    parts, lost = {name: value for name, value in stored.items() if isinstance(value, int | float | str)}, []
    for name, description in {"descriptor_loss": {"kind": "own"}, **descriptions}.items():
        if name in given or description is None:
            continue
        if description["kind"] in _OUR_LOSSES:
            loss, names = _OUR_LOSSES[description["kind"]]
            parts[name] = loss(*(description[argument] for argument in names))
        else:
            lost.append(name)
    if lost:
        warnings.warn(
            f"the checkpoint cannot hold its {', '.join(lost)}: to train on as before, give "
            "load_from_checkpoint the same again. The network is whole.",
            stacklevel=3,
        )
    return {"descriptor_loss": InfoNCE(), **parts}
