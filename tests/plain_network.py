"""The same network written the obvious way, with `conv1d`: the speed baseline, and the tests' reference."""

import torch
from torch import Tensor
from torch.nn import functional

from timepoint.network.layers import Stage, WTConv
from timepoint.network.model import STEP_FLOOR, Network


def plain_forward(network: Network, x: Tensor) -> tuple[Tensor, Tensor]:
    """From series (batch, length): logits (batch, length) and dense descriptors (batch, dim, length)."""
    length, x = x.shape[1], x[:, None]
    if network.difference:
        steps = functional.pad(x.diff(), (1, 0), "replicate") if length > 1 else torch.zeros_like(x)
        x = torch.cat([x, steps / (steps.norm(dim=2, keepdim=True) / length**0.5 + STEP_FLOOR)], dim=1)
    for stage in network.stages:
        assert isinstance(stage, Stage)
        weight, bias = stage.linear.weight, stage.linear.bias
        if isinstance(stage.temporal, WTConv):
            x = functional.conv1d(_wtconv(stage.temporal, x), weight[:, :, None], bias)
        else:
            x = functional.conv1d(x, weight.unflatten(1, (3, -1)).mT, bias, stage.temporal.stride, padding=1)
        x = stage.norm(x).relu()
    logits, cells = (
        functional.conv1d(x, h.weight[:, :, None], h.bias) for h in (network.detector, network.descriptor)
    )
    dense = functional.interpolate(cells, scale_factor=network.stride, mode="linear", align_corners=False)
    parts = functional.normalize(dense[:, :, :length].unflatten(1, (network.descriptor_parts, -1)), dim=2)
    descriptors = parts.flatten(1, 2)
    if network.descriptor_parts > 1:
        descriptors = descriptors / network.descriptor_parts**0.5
    return logits.mT.flatten(1)[:, :length], descriptors


def _wtconv(layer: WTConv, x: Tensor) -> Tensor:
    channels = x.shape[1]

    def filters(by_band: Tensor) -> Tensor:
        """(2 · channels, 1, taps), alternating low and high, from (band, tap, channel)."""
        return by_band.permute(2, 0, 1).reshape(2 * channels, 1, -1)

    low, levels = x, []
    for taps, scale in zip(layer.band_taps, layer.band_scale, strict=True):
        length = low.shape[2]
        bands = functional.conv1d(
            functional.pad(low, (0, length % 2)), filters(layer.analysis), stride=2, groups=channels
        )
        filtered = functional.conv1d(bands, filters(taps), padding=1, groups=2 * channels) * scale.T.reshape(
            -1, 1
        )
        levels.append((filtered, length))
        low = bands[:, ::2]
    rebuilt = None
    for filtered, length in reversed(levels):
        if rebuilt is not None:
            filtered = filtered + functional.pad(rebuilt[:, :, None], (0, 0, 0, 1)).flatten(1, 2)
        rebuilt = functional.conv_transpose1d(filtered, filters(layer.synthesis), stride=2, groups=channels)[
            :, :, :length
        ]
    assert rebuilt is not None
    base = functional.conv1d(x, layer.base_taps.T[:, None], layer.base_bias, padding=1, groups=channels)
    return (base * layer.base_scale[:, None] + rebuilt)[:, :, ::2] * layer.gain[:, None]
