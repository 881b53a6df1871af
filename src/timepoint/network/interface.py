"""What training and matching ask of any network, the stock one included.

A network is a torch module with an integer `stride`. Its `forward` takes z-normalised series (batch, length),
and gives keypoint logits (batch, length) and one descriptor cell for every `stride` samples
(batch, cells, dim). It may also have `descriptor_parts` and `descriptors_at`, as `Network` has.
One that declares a number of `channels` takes whole series (batch, channels, length), and gives the same.
"""

from numbers import Integral
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from timepoint.checks import check_count
from timepoint.network.model import Network, interpolate_descriptors


class Outputs(NamedTuple):
    logits: Tensor  # (batch, length)
    cells: Tensor  # (batch, cells, dim)
    activations: list[Tensor]  # each (batch, steps, width); for global descriptors and embeddings


class WrongOutputs(ValueError):
    """A network ran, and did not give what it should."""


def declared_channels(network: nn.Module) -> int | None:
    channels = getattr(network, "channels", None)
    return int(channels) if isinstance(channels, Integral) and int(channels) > 0 else None


def stride_of(network: nn.Module) -> int:
    stride: Any = getattr(network, "stride", None)
    check_count(f"the attribute `stride` of {type(network).__name__}, the samples in a cell,", stride)
    return int(stride)


def parts_of(network: nn.Module) -> int:
    parts: Any = getattr(network, "descriptor_parts", 1)
    check_count("descriptor_parts", parts)
    return int(parts)


def is_inherited(network: nn.Module, method: str) -> bool:
    """Whether the network's method of that name is `Network`'s own."""
    return getattr(getattr(network, method, None), "__func__", None) is getattr(Network, method)


def checked_outputs(network: nn.Module, series: Tensor, outputs: Any) -> tuple[Tensor, Tensor]:
    """The logits and cells that `forward` gave, or an error that says what it should have given."""
    (count, *_, length), stride = series.shape, stride_of(network)
    given = list(outputs) if isinstance(outputs, tuple | list) else [outputs]
    shapes = [tuple(one.shape) if isinstance(one, Tensor) else type(one).__name__ for one in given]
    allowed = {(count, max(1, length // stride)), (count, -(-length // stride))}
    if len(shapes) != 2 or shapes[0] != (count, length) or shapes[1][:-1] not in allowed:
        raise WrongOutputs(
            f"for series {tuple(series.shape)} and stride {stride}, {type(network).__name__}.forward must "
            f"give logits {(count, length)} and cells ({count}, {-(-length // stride)}, dim), but it gave "
            f"{shapes}"
        )
    if given[1].shape[2] % parts_of(network):
        raise WrongOutputs(
            f"descriptor_parts ({parts_of(network)}) must divide the size of a cell ({given[1].shape[2]})"
        )
    return given[0], given[1]


def run(network: nn.Module, series: Tensor) -> Outputs:
    """`forward`, with the `Network.activations` that it used, or else the positive part of the cells."""
    seen: list[Tensor] = []
    watched = network
    if isinstance(network, Network):

        def activations(*arguments: Any, **options: Any) -> list[Tensor]:
            seen[:] = found = network.activations(*arguments, **options)
            return found

        # A stand-in with the same layers, since other threads may be running the network itself.
        watched = object.__new__(type(network))
        vars(watched).update(vars(network), activations=activations)
    logits, cells = checked_outputs(network, series, watched(series))
    is_whole = bool(seen) and all(values.ndim == 3 and len(values) == len(series) for values in seen)
    return Outputs(logits, cells, seen if is_whole else [cells.relu()])


def descriptors_at(network: nn.Module, cells: Tensor, positions: Tensor) -> Tensor:
    """Unit descriptors (batch, K, dim) at sample positions (batch, K)."""
    if own := getattr(network, "descriptors_at", None):
        return own(cells, positions)
    return interpolate_descriptors(cells, positions, stride_of(network), parts_of(network))


def global_descriptors_of(activations: list[Tensor], floor: float = 0.0) -> Tensor:
    """Unit vectors (batch, 2 · the sum of the widths), as from `pooling.fill_global_descriptor`.

    A `floor` under the means and deviations bounds the gradient of their roots, for units seldom active.
    """
    means = torch.cat([values.mean(1, dtype=torch.float32) for values in activations], 1)
    squares = torch.cat([(values * values).mean(1, dtype=torch.float32) for values in activations], 1)
    roots = (means.relu() + floor).sqrt(), ((squares - means * means).relu() + floor**2) ** 0.25
    return torch.cat([functional.normalize(root, dim=1) for root in roots], 1) / 2**0.5
