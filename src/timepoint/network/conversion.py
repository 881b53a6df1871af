"""From a torch module, stock or custom, to a snapshot, and back."""

import copy
from collections.abc import Mapping
from typing import Any, TypeGuard

import numpy as np
import torch
from torch import nn

from timepoint.network import interface
from timepoint.network.model import Network
from timepoint.network.snapshot import PROBE, Snapshot, arrays_of

_METHODS = ("__call__", "forward", "inputs", "activations", "heads", "descriptors_at")
_PROBE_LENGTH, _PROBE_VALUES, _PROBE_DECIMALS, _PROBE_TOLERANCE = 512, 12, 3, 0.0025


def snapshot_of(network: nn.Module) -> Snapshot:
    """A copy of any network, which later training does not change."""
    if is_stock(network):
        return Snapshot(dict(network.architecture), arrays_of(network.state_dict()))
    return _custom_snapshot(network)


def network_of(snapshot: Snapshot) -> nn.Module:
    """A new torch module, in evaluation mode."""
    if snapshot.custom is not None:
        return copied(snapshot.custom)
    with torch.device("meta"):  # so that no random numbers are drawn
        network = Network(**snapshot.architecture)
    network.load_state_dict({name: torch.tensor(a) for name, a in snapshot.arrays.items()}, assign=True)
    return network.eval()


def is_stock(network: nn.Module) -> TypeGuard[Network]:
    """Whether the fused kernels, which see only its tensors, would compute what the network does."""
    if not isinstance(network, Network) or not all(interface.is_inherited(network, m) for m in _METHODS):
        return False
    with torch.device("meta"):
        return _structure(network) == _structure(Network(**network.architecture))


def copied(network: nn.Module) -> nn.Module:
    """A deep copy. torch refuses one of a layer that keeps a computed tensor, as `weight_norm` does."""
    kept = (value for layer in network.modules() for value in vars(layer).values() if torch.is_tensor(value))
    return copy.deepcopy(network, {id(value): value.detach().clone() for value in kept if not value.is_leaf})


def _structure(network: nn.Module) -> list[Any]:
    layers = [
        (name, type(layer) if name else None, layer.extra_repr(), "forward" in vars(layer))
        for name, layer in network.named_modules()
    ]
    shapes = [(name, value.shape) for name, value in network.state_dict().items()]
    hooks = any(layer._forward_hooks or layer._forward_pre_hooks for layer in network.modules())
    return [layers, shapes, hooks, network.stride, network.descriptor_parts, network.difference]


def _custom_snapshot(network: nn.Module) -> Snapshot:
    network = copied(network).cpu().float().eval()
    network.zero_grad()
    return Snapshot(_observed(network), arrays_of(network.state_dict()), network)


@torch.no_grad()
def _observed(network: nn.Module) -> dict[str, Any]:
    stride, time = interface.stride_of(network), torch.linspace(0, 1, _PROBE_LENGTH)
    try:
        logits, cells, activations = interface.run(network, (2**0.5 * torch.sin(60 * time**2))[None])
    except RuntimeError as error:
        raise ValueError(
            f"{type(network).__name__} must take series (batch, length) of any length, but it fails on "
            f"(1, {_PROBE_LENGTH}): {error}"
        ) from error
    places = torch.linspace(0, _PROBE_LENGTH - 1, _PROBE_VALUES).long()
    descriptors = interface.descriptors_at(network, cells, places[None].float())[0]
    if not torch.allclose(descriptors.norm(dim=1), torch.tensor(1.0), atol=1e-3) and cells.isfinite().all():
        raise ValueError(
            f"{type(network).__name__} must give descriptors of unit length, and cells not all 0"
        )
    directions = torch.sin(torch.arange(descriptors.numel()) * 2.4).view_as(descriptors)
    probe = torch.cat([logits[0, places].sigmoid(), (descriptors * directions).sum(1)])
    return {
        "stride": stride,
        "widths": [values.shape[2] for values in activations],
        "descriptor_dim": descriptors.shape[1],
        "descriptor_parts": interface.parts_of(network),
        PROBE: [round(value, _PROBE_DECIMALS) + 0.0 for value in probe.tolist()],
    }


def bound(stored: Snapshot, network: nn.Module) -> Snapshot:
    """Stored tensors in a copy of a network. A custom one must give the outputs that were stored."""
    if not isinstance(network, nn.Module):
        raise ValueError(f"network must be an instance of a torch module, not {network!r:.80}")
    name, network = type(network).__name__, copied(network)
    if unfit := load_matching(network, stored.arrays):
        raise ValueError(f"its tensors are not those of this {name}: they differ in {', '.join(unfit):.200}")
    if not stored.is_custom:
        return snapshot_of(network)
    snapshot = _custom_snapshot(network)
    found, expected = dict(snapshot.architecture), dict(stored.architecture)
    errors = np.abs(np.subtract(found.pop(PROBE), expected.pop(PROBE)))
    if found != expected or not errors.max() <= _PROBE_TOLERANCE:
        raise ValueError(
            f"with its tensors, this {name} does not give the outputs that the saved network gave: "
            "give the same class, with the same arguments"
        )
    # With the stored probe, rounding on another processor cannot change the fingerprint.
    return Snapshot(stored.architecture, snapshot.arrays, snapshot.custom)


def load_matching(network: nn.Module, arrays: Mapping[str, np.ndarray]) -> list[str]:
    """Copy in the arrays that fit by name and shape. Give the names, of either side, that were left."""
    shapes = {name: value.shape for name, value in network.state_dict().items()}
    fitting = {name: torch.tensor(a) for name, a in arrays.items() if a.shape == shapes.get(name)}
    network.load_state_dict(fitting, strict=False)
    return sorted((shapes.keys() | arrays.keys()) - fitting.keys())
