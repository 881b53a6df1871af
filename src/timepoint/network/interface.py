"""What training and matching ask of any network, the stock one included.

A network is a torch module with an integer `stride`. Its `forward` takes z-normalised series (batch, length),
and gives keypoint logits (batch, length) and one descriptor cell for every `stride` samples
(batch, cells, dim). It may also have `descriptor_parts` and `descriptors_at`, as `Network` has.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from timepoint.checks import check_count
from timepoint.network.model import Network, interpolate_descriptors


class Outputs(NamedTuple):
    logits: Tensor  # (batch, length)
    cells: Tensor  # (batch, cells, dim)
    activations: list[Tensor]  # each (batch, steps, width); profiles and embeddings pool them over time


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


def has_hooks(module: nn.Module) -> bool:
    return bool(module._forward_hooks or module._forward_pre_hooks)


def checked_outputs(network: nn.Module, series: Tensor, outputs: Any) -> tuple[Tensor, Tensor]:
    """The logits and cells that `forward` gave, or an error that says what it should have given."""
    (count, length), stride = series.shape, stride_of(network)
    given = list(outputs) if isinstance(outputs, tuple | list) else [outputs]
    shapes = [tuple(one.shape) if isinstance(one, Tensor) else type(one).__name__ for one in given]
    allowed = {(count, max(1, length // stride)), (count, -(-length // stride))}
    if len(shapes) != 2 or shapes[0] != (count, length) or shapes[1][:-1] not in allowed:
        raise ValueError(
            f"for series {(count, length)} and stride {stride}, {type(network).__name__}.forward must give "
            f"logits {(count, length)} and cells ({count}, {-(-length // stride)}, dim), but it gave {shapes}"
        )
    if given[1].shape[2] % parts_of(network):
        raise ValueError(
            f"descriptor_parts ({parts_of(network)}) must divide the size of a cell ({given[1].shape[2]})"
        )
    return given[0], given[1]


def run(network: nn.Module, series: Tensor) -> Outputs:
    """`forward`, with the activations: a `Network`'s own, or else the positive part of the cells."""
    if not isinstance(network, Network):
        logits, cells = checked_outputs(network, series, network(series))
        return Outputs(logits, cells, [cells.relu()])
    activations = network.activations(network.inputs(series))
    is_plain = is_inherited(network, "forward") and not has_hooks(network)  # then one pass gives all
    outputs = network.heads(activations[-1], series.shape[1]) if is_plain else network(series)
    return Outputs(*checked_outputs(network, series, outputs), activations)


def descriptors_at(network: nn.Module, cells: Tensor, positions: Tensor) -> Tensor:
    """Unit descriptors (batch, K, dim) at sample positions (batch, K)."""
    if own := getattr(network, "descriptors_at", None):
        return own(cells, positions)
    return interpolate_descriptors(cells, positions, stride_of(network), parts_of(network))


def profiles_of(activations: list[Tensor], floor: float = 0.0) -> Tensor:
    """Unit vectors (batch, 2 · the sum of the widths), as from `pooling.fill_profile`.

    A `floor` under the means and deviations bounds the gradient of their roots, for units seldom active.
    """
    means = torch.cat([values.mean(1, dtype=torch.float32) for values in activations], 1)
    squares = torch.cat([(values * values).mean(1, dtype=torch.float32) for values in activations], 1)
    roots = (means.relu() + floor).sqrt(), ((squares - means * means).relu() + floor**2) ** 0.25
    return torch.cat([functional.normalize(root, dim=1) for root in roots], 1) / 2**0.5
