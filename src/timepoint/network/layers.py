"""The layers. All take and give (batch, time, channels), so a 1×1 convolution is a matrix product."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from timepoint.network.architecture import NORM_EPSILON


def _pairs(x: Tensor) -> tuple[Tensor, Tensor]:
    """The even and the odd steps. An odd length gains a zero on the right."""
    if x.shape[1] % 2:
        x = functional.pad(x, (0, 0, 0, 1))
    even, odd = x.unflatten(1, (-1, 2)).unbind(2)
    return even, odd


def _previous(x: Tensor) -> Tensor:
    return functional.pad(x, (0, 0, 1, -1))


def _next(x: Tensor) -> Tensor:
    return functional.pad(x, (0, 0, -1, 1))


def _uniform(*shape: int) -> nn.Parameter:
    """torch's own start for a depthwise convolution of three taps."""
    return nn.Parameter(torch.empty(shape).uniform_(-1 / math.sqrt(3), 1 / math.sqrt(3)))


class Neighbourhood(nn.Module):
    """Every `stride`-th step beside its two neighbours. A linear layer after it is a kernel-3 convolution."""

    def __init__(self, stride: int) -> None:
        super().__init__()
        self.stride = stride

    def forward(self, x: Tensor) -> Tensor:
        """(batch, time, channels) to (batch, ceil(time / stride), 3 · channels)."""
        if self.stride == 1:
            return torch.cat([_previous(x), x, _next(x)], dim=2)
        even, odd = _pairs(x)
        return torch.cat([_previous(odd), even, odd], dim=2)


class WTConv(nn.Module):
    """Depthwise wavelet convolution with stride 2. Only the steps that the stride keeps are computed."""

    analysis: Tensor
    synthesis: Tensor
    gain: Tensor

    def __init__(self, channels: int, levels: int) -> None:
        super().__init__()
        self.base_taps = _uniform(3, channels)
        self.base_bias = _uniform(channels)
        self.base_scale = nn.Parameter(torch.ones(channels))
        self.band_taps = _uniform(levels, 2, 3, channels)  # level, low or high band, tap
        self.band_scale = nn.Parameter(torch.full((levels, 2, channels), 0.1))
        # These are stored, not assumed: in the authors' checkpoints they have moved away from Haar and 1.
        haar = torch.tensor([[1.0, 1.0], [1.0, -1.0]])[:, :, None] / math.sqrt(2)  # band, even or odd step
        self.register_buffer("analysis", haar.repeat(1, 1, channels))
        self.register_buffer("synthesis", haar.repeat(1, 1, channels))
        self.register_buffer("gain", torch.ones(channels))

    def forward(self, x: Tensor) -> Tensor:
        """(batch, time, channels) to (batch, ceil(time / 2), channels)."""
        analysis, synthesis = self.analysis.to(x.dtype), self.synthesis.to(x.dtype)
        base, bias = ((part * self.base_scale).to(x.dtype) for part in (self.base_taps, self.base_bias))
        filtered, low = [], x
        for level in (self.band_taps * self.band_scale[:, :, None]).to(x.dtype):
            even, odd = _pairs(low)
            bands = [even * pair[0] + odd * pair[1] for pair in analysis]
            taps = zip(bands, level, strict=True)
            filtered.append([_previous(band) * t[0] + band * t[1] + _next(band) * t[2] for band, t in taps])
            low = bands[0]
        low, high = filtered.pop()
        for finer_low, finer_high in reversed(filtered):
            phases = [low * synthesis[0, phase] + high * synthesis[1, phase] for phase in (0, 1)]
            rebuilt = torch.stack(phases, dim=2).flatten(1, 2)[:, : finer_low.shape[1]]
            low, high = finer_low + rebuilt, finer_high
        even, odd = _pairs(x)
        direct = _previous(odd) * base[0] + even * base[1] + odd * base[2] + bias
        return (direct + low * synthesis[0, 0] + high * synthesis[1, 0]) * self.gain.to(x.dtype)


class Stage(nn.Module):
    """A layer that mixes time, then a linear layer over channels, batch norm and ReLU."""

    def __init__(self, temporal: WTConv | Neighbourhood, inputs: int, outputs: int) -> None:
        super().__init__()
        self.temporal = temporal
        self.linear = nn.Linear(inputs, outputs)
        self.norm = nn.BatchNorm1d(outputs, eps=NORM_EPSILON)

    def forward(self, x: Tensor) -> Tensor:
        x = self.linear(self.temporal(x))
        return self.norm(x.flatten(0, 1)).relu().view_as(x)
