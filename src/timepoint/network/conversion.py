"""From a torch module, stock or custom, to a snapshot, and back."""

import copy
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any, TypeGuard

import numpy as np
import torch
from torch import nn
from torch.nn.modules.batchnorm import _BatchNorm as AnyBatchNorm

from timepoint.checks import CannotRun
from timepoint.network import interface
from timepoint.network.model import Network
from timepoint.network.probe import PROBE_DECIMALS, observe, observe_declared
from timepoint.network.snapshot import CHANNELS, PROBE, Snapshot, arrays_of

_METHODS = ("__call__", "forward", "inputs", "activations", "heads", "descriptors_at")
_PROBE_TOLERANCE = 0.0025  # for one network on two machines
_ROUNDING = 1.01 * 10**-PROBE_DECIMALS


def snapshot_of(network: nn.Module, device: str = "cpu") -> Snapshot:
    """A copy of any network, which later training does not change.

    A custom one goes to the CPU. If it cannot run there, it stays on its own device, or goes to `device`.
    """
    if is_stock(network):
        return Snapshot(dict(network.architecture), arrays_of(network.state_dict()))
    return _custom_snapshot(network, device, None)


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


def mixed_channels(network: nn.Module) -> int | None:
    """The number of channels that a network takes together. None if it takes one at a time."""
    if interface.declared_channels(network) is None:
        return None
    return snapshot_of(network).channels


def device_of(network: nn.Module) -> str:
    return next((str(tensor.device) for tensor in chain(network.parameters(), network.buffers())), "cpu")


def copied(network: nn.Module) -> nn.Module:
    """A deep copy, without a profiler's hooks."""
    # torch refuses to copy a computed tensor that a layer keeps, as `weight_norm` does.
    kept = (value for layer in network.modules() for value in vars(layer).values() if torch.is_tensor(value))
    shared: dict[int, Any] = {id(value): value.detach().clone() for value in kept if not value.is_leaf}
    shared |= {id(hook): None for hooks in _hooks(network) for hook in hooks.values() if _is_lightnings(hook)}
    duplicate = copy.deepcopy(network, shared)
    for hooks in _hooks(duplicate):
        for key in [key for key, hook in hooks.items() if hook is None]:
            del hooks[key]
    return duplicate


def bound(stored: Snapshot, network: nn.Module, device: str = "cpu") -> Snapshot:
    """Stored tensors in a copy of a network. A custom one must give the outputs that were stored."""
    if not isinstance(network, nn.Module):
        raise ValueError(f"network must be an instance of a torch module, not {network!r:.80}")
    name, network = type(network).__name__, copied(network)
    if unfit := load_matching(network, stored.arrays):
        raise ValueError(f"its tensors are not those of this {name}: they differ in {', '.join(unfit):.200}")
    if not stored.is_custom:
        return snapshot_of(network, device)
    snapshot = _custom_snapshot(network, device, stored)
    if not _are_alike(snapshot.architecture, stored.architecture, _PROBE_TOLERANCE):
        raise ValueError(
            f"with its tensors, this {name} does not give the outputs that the saved network gave: "
            "give the same class, with the same arguments"
        )
    # With the stored probe, rounding on another processor cannot change the fingerprint.
    return Snapshot(stored.architecture, snapshot.arrays, snapshot.custom)


def gives_the_outputs_of(stock: Snapshot, custom: Snapshot) -> bool:
    """Whether a stock network computes what a stored custom one did, but for rounding."""
    return _are_alike(observe(network_of(stock), None, "cpu"), custom.architecture, _ROUNDING)


def load_matching(network: nn.Module, arrays: Mapping[str, np.ndarray]) -> list[str]:
    """Copy in the arrays that fit by name and shape. Give the names, of either side, that were left."""
    shapes = {name: value.shape for name, value in network.state_dict().items()}
    fitting = {name: torch.tensor(a) for name, a in arrays.items() if a.shape == shapes.get(name)}
    network.load_state_dict(fitting, strict=False)
    return sorted((shapes.keys() | arrays.keys()) - fitting.keys())


def _custom_snapshot(network: nn.Module, device: str, stored: Snapshot | None) -> Snapshot:
    devices, network = list(dict.fromkeys(["cpu", device_of(network), device])), copied(network)
    network.float().eval().zero_grad()
    for place in devices:
        network.to(place)
        try:
            found = observe(network, stored.channels, place) if stored else observe_declared(network, place)
        except CannotRun:
            if place == devices[-1]:
                raise
        else:
            break
    return Snapshot(found, arrays_of(network.state_dict()), network)


def _are_alike(found: dict[str, Any], expected: dict[str, Any], tolerance: float) -> bool:
    found, expected = {CHANNELS: None, **found}, {CHANNELS: None, **expected}
    errors = np.abs(np.subtract(found.pop(PROBE), expected.pop(PROBE)))
    return found == expected and bool(errors.max() <= tolerance)


def _structure(network: nn.Module) -> list[Any]:
    layers = [
        (name, _kind_of(layer) if name else None, layer.extra_repr(), "forward" in vars(layer))
        for name, layer in network.named_modules()
    ]
    shapes = [(name, value.shape) for name, value in network.state_dict().items()]
    has_hooks = not all(_is_lightnings(hook) for hooks in _hooks(network) for hook in hooks.values())
    return [layers, shapes, has_hooks, network.stride, network.descriptor_parts, network.difference]


def _kind_of(layer: nn.Module) -> type:
    """On several GPUs, Lightning swaps batch norm for two other classes in turn. All three infer alike."""
    is_swapped = type(layer) is nn.SyncBatchNorm or (
        isinstance(layer, AnyBatchNorm) and _is_lightnings(layer)
    )
    return nn.BatchNorm1d if is_swapped else type(layer)


def _hooks(network: nn.Module) -> Iterator[dict[int, Any]]:
    return chain.from_iterable((one._forward_pre_hooks, one._forward_hooks) for one in network.modules())


def _is_lightnings(thing: Any) -> bool:
    """Of a layer, or of a hook, which may be a partial function."""
    return str(getattr(getattr(thing, "func", thing), "__module__", "")).startswith("lightning.")
