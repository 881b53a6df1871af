"""The TimePoint network: an encoder, a keypoint detector and a descriptor head."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from timepoint.network.architecture import STEP_FLOOR, checked_architecture
from timepoint.network.layers import Neighbourhood, Stage, WTConv


class Network(nn.Module):
    """Keypoint scores for every sample, and a descriptor for every cell of `stride` samples.

    Args:
        encoder: `wtconv`, or `dense` for plain convolutions.
        widths: Channels of the stem, then of each block. Every block halves the length.
        descriptor_dim: Size of a descriptor.
        descriptor_parts: Equal parts of a descriptor that are normalised apart, so that each weighs the same.
        levels: Wavelet levels in each WTConv.
        difference: Give the stem each sample's step too, on a scale of its own, so that the fine detail of
            a smooth series is not lost beside its broad shape.

    Example:
        >>> import torch
        >>> from timepoint.network import Network
        >>> network = Network(widths=[8, 16], descriptor_dim=4)
        >>> network.stride
        2
    """

    def __init__(
        self,
        *,
        encoder: str = "wtconv",
        widths: Sequence[int] = (128, 128, 256, 256),
        descriptor_dim: int = 256,
        descriptor_parts: int = 1,
        levels: int = 3,
        difference: bool = False,
    ) -> None:
        super().__init__()
        self.architecture = checked_architecture(
            encoder=encoder,
            widths=widths,
            descriptor_dim=descriptor_dim,
            descriptor_parts=descriptor_parts,
            levels=levels,
            difference=difference,
        )
        self.difference = bool(difference)
        self.stride, self.descriptor_parts = 2 ** (len(widths) - 1), int(descriptor_parts)
        blocks = [
            Stage(WTConv(inputs, levels), inputs, outputs)
            if encoder == "wtconv"
            else Stage(Neighbourhood(2), 3 * inputs, outputs)
            for inputs, outputs in pairwise(widths)
        ]
        self.stages = nn.Sequential(Stage(Neighbourhood(1), 3 * (1 + self.difference), widths[0]), *blocks)
        self.detector = nn.Linear(widths[-1], self.stride)
        self.descriptor = nn.Linear(widths[-1], descriptor_dim)

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Score every sample, and describe every cell.

        Args:
            x: z-normalised series (batch, length).

        Returns:
            Keypoint logits (batch, length), and cells (batch, cells, dim).

        Example:
            >>> import torch
            >>> from timepoint.network import Network
            >>> network = Network(widths=[8, 16], descriptor_dim=4)
            >>> logits, cells = network(torch.randn(3, 100))
            >>> cells.shape
            torch.Size([3, 50, 4])
        """
        return self.heads(self.activations(self.inputs(x))[-1], x.shape[1])

    def inputs(self, x: Tensor) -> Tensor:
        """The first part of `forward`: make what the stem sees.

        Args:
            x: z-normalised series (batch, length).

        Returns:
            The series, and with `difference` their steps too: (batch, length, 1 or 2).

        Example:
            >>> import torch
            >>> from timepoint.network import Network
            >>> network = Network(widths=[8, 16], descriptor_dim=4)
            >>> network.inputs(torch.randn(3, 100)).shape
            torch.Size([3, 100, 1])
        """
        if not self.difference:
            return x[:, :, None]
        steps = x.diff(dim=1) if x.shape[1] > 1 else torch.zeros_like(x)
        steps = torch.cat([steps[:, :1], steps], dim=1)[:, : x.shape[1]]
        return torch.stack([x, steps / (steps.square().mean(1, keepdim=True).sqrt() + STEP_FLOOR)], dim=2)

    def activations(self, inputs: Tensor) -> list[Tensor]:
        """The second part of `forward`: run the encoder.

        Args:
            inputs: What `inputs` gave (batch, length, 1 or 2).

        Returns:
            Every stage's output, each (batch, steps, width).

        Example:
            >>> import torch
            >>> from timepoint.network import Network
            >>> network = Network(widths=[8, 16], descriptor_dim=4)
            >>> network.activations(torch.randn(3, 100, 1))[-1].shape
            torch.Size([3, 50, 16])
        """
        outputs = [inputs]
        for stage in self.stages:
            outputs.append(stage(outputs[-1]))
        return outputs[1:]

    def heads(self, encoded: Tensor, length: int) -> tuple[Tensor, Tensor]:
        """The last part of `forward`: run the detector and the descriptor head.

        Args:
            encoded: The last stage's output (batch, cells, width).
            length: The number of samples in each series.

        Returns:
            Keypoint logits (batch, length), and cells (batch, cells, dim).

        Example:
            >>> import torch
            >>> from timepoint.network import Network
            >>> network = Network(widths=[8, 16], descriptor_dim=4)
            >>> network.heads(torch.randn(3, 50, 16), 100)[0].shape
            torch.Size([3, 100])
        """
        return self.detector(encoded).flatten(1)[:, :length], self.descriptor(encoded)

    def descriptors_at(self, cells: Tensor, positions: Tensor) -> Tensor:
        """Read descriptors between the cells, by linear interpolation.

        Args:
            cells: What `forward` gave (batch, cells, dim).
            positions: Fractional samples (batch, K).

        Returns:
            Unit descriptors (batch, K, dim).

        Example:
            >>> import torch
            >>> from timepoint.network import Network
            >>> network = Network(widths=[8, 16], descriptor_dim=4)
            >>> network.descriptors_at(torch.randn(1, 50, 4), torch.tensor([[0, 41.5]])).shape
            torch.Size([1, 2, 4])
        """
        return interpolate_descriptors(cells, positions, self.stride, self.descriptor_parts)


def interpolate_descriptors(cells: Tensor, positions: Tensor, stride: int, parts: int) -> Tensor:
    """`Network.descriptors_at`, for the cells of any network."""
    # Upsampling is linear, so reading two cells per position equals building the dense map.
    where = ((positions + 0.5) / stride - 0.5).clamp(0, cells.shape[1] - 1)
    grid = torch.arange(cells.shape[1], device=cells.device)
    weights = (1 - (where[:, :, None] - grid).abs()).clamp(min=0)
    pieces = (weights.to(cells.dtype) @ cells).unflatten(2, (parts, -1))
    return functional.normalize(pieces, dim=3).flatten(2) / parts**0.5
