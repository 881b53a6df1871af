"""A network that sees all of a series' channels at once. `mixing_channels.yaml` trains it."""

from torch import Tensor, nn


class MixingNetwork(nn.Module):
    """Three convolutions over time, of which the first mixes the channels."""

    stride = 2  # samples for each descriptor cell

    def __init__(self, channels: int = 12, width: int = 64) -> None:
        super().__init__()
        self.channels = channels  # this is what makes it get whole series
        self.encoder = nn.Sequential(
            nn.Conv1d(channels, width, 5, padding=2),
            nn.GELU(),
            nn.Conv1d(width, width, 5, self.stride, padding=2),
            nn.GELU(),
            nn.Conv1d(width, width, 5, padding=2),
            nn.GELU(),
        )
        self.detector, self.descriptor = nn.Linear(width, self.stride), nn.Linear(width, width)

    def forward(self, series: Tensor) -> tuple[Tensor, Tensor]:
        """From series (batch, channels, length): logits (batch, length) and cells (batch, cells, width)."""
        encoded = self.encoder(series).mT
        return self.detector(encoded).flatten(1)[:, : series.shape[2]], self.descriptor(encoded)
