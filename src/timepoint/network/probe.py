"""What a file can say of a custom network without naming its code: its sizes, and a few of its outputs."""

from contextlib import suppress
from typing import Any

import torch
from torch import nn

from timepoint.checks import CannotRun
from timepoint.network import interface
from timepoint.network.snapshot import CHANNELS, PROBE

PROBE_DECIMALS = 3
_LENGTH, _VALUES = 512, 12


def observe_declared(network: nn.Module, device: str) -> dict[str, Any]:
    """As `observe`, with the channels that the network declares."""
    channels = interface.declared_channels(network)
    if channels == 1:  # if it also takes plain series, it serves any number of channels
        with suppress(ValueError):
            return observe(network, None, device)
    try:
        return observe(network, channels, device)
    except ValueError:
        if channels is not None:  # a network for one channel may call its own width `channels`
            with suppress(ValueError):
                return observe(network, None, device)
        raise


@torch.no_grad()
def observe(network: nn.Module, channels: int | None, device: str) -> dict[str, Any]:
    """A custom network's `architecture`, from a fixed series. It takes that many channels together."""
    name, stride, time = type(network).__name__, interface.stride_of(network), torch.linspace(0, 1, _LENGTH)
    # Each channel has a phase of its own, so that the probe sees their order.
    series = 2**0.5 * torch.sin(60 * time**2 + torch.arange(channels or 1)[:, None])
    series = (series[None] if channels else series).to(device)
    try:
        logits, cells, activations = interface.run(network, series)
    except interface.WrongOutputs:
        raise
    except Exception as error:  # a kernel for another device may raise anything
        wanted = f"(batch, {channels}, length)" if channels else "(batch, length)"
        raise CannotRun(
            f"{name} must take series {wanted} of any length, but on {device} it fails on "
            f"{tuple(series.shape)}: {error}"
        ) from error
    places = torch.linspace(0, _LENGTH - 1, _VALUES).long()
    descriptors = interface.descriptors_at(network, cells, places[None].float().to(device))[0].cpu()
    if not torch.allclose(descriptors.norm(dim=1), torch.tensor(1.0), atol=1e-3) and cells.isfinite().all():
        raise ValueError(f"{name} must give descriptors of unit length, and cells not all 0")
    directions = torch.sin(torch.arange(descriptors.numel()) * 2.4).view_as(descriptors)
    probe = torch.cat([logits.cpu()[0, places].sigmoid(), (descriptors * directions).sum(1)])
    return {
        "stride": stride,
        "widths": [values.shape[2] for values in activations],
        "descriptor_dim": descriptors.shape[1],
        "descriptor_parts": interface.parts_of(network),
        **({CHANNELS: channels} if channels else {}),
        PROBE: [round(value, PROBE_DECIMALS) + 0.0 for value in probe.tolist()],
    }
