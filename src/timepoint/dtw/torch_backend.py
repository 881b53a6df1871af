"""Batched DTW and differentiable SoftDTW in torch, for any device.

Cells on an anti-diagonal do not depend on each other, so each diagonal of every pair in a batch is one
step. Only the last two diagonals are kept.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from timepoint.compute.progress import progress_bar
from timepoint.dtw.corridors import band_reach
from timepoint.dtw.problem import COSINE, EUCLIDEAN, SQUARED, Recurrence, Sequences

MEMORY_BUDGET = 256 << 20  # bytes of working tensors
_LARGEST_IN_FLOAT32 = 1e12  # sums of its square fit, and leave the most room for small values


def check_device(device: str) -> None:
    try:
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise ValueError(f"device {device!r} is not available: {str(error).splitlines()[0]:.120}") from None


def batched_dtw(
    x: Tensor,
    y: Tensor,
    recurrence: Recurrence,
    x_lengths: Tensor | None = None,
    y_lengths: Tensor | None = None,
) -> Tensor:
    """Measure DTW or SoftDTW, pair by pair. Gradients flow to x and y; under `gamma` they are smooth.

    Args:
        x: Sequences (batch, n, dim).
        y: Their partners (batch, m, dim).
        recurrence: The cost, band, penalty and smoothing.
        x_lengths: Where the padding of each x begins (batch,). By default there is none.
        y_lengths: The same for y.

    Returns:
        The distances (batch,).

    Example:
        >>> import torch
        >>> from timepoint.dtw.problem import Recurrence
        >>> from timepoint.dtw.torch_backend import batched_dtw
        >>> batched_dtw(torch.zeros(2, 5, 1), torch.ones(2, 3, 1), Recurrence())
        tensor([5., 5.])
    """
    n_each, m_each = (
        torch.full((len(x),), side.shape[1]) if lengths is None else lengths.cpu()
        for side, lengths in ((x, x_lengths), (y, y_lengths))
    )
    if not recurrence.divergence:
        return _last_cells(x, y, n_each, m_each, recurrence)
    own = _last_cells(x, x, n_each, n_each, recurrence) + _last_cells(y, y, m_each, m_each, recurrence)
    return (_last_cells(x, y, n_each, m_each, recurrence) - own / 2).clamp(min=0)


def _last_cells(x: Tensor, y: Tensor, n_each: Tensor, m_each: Tensor, recurrence: Recurrence) -> Tensor:
    n, m, far = x.shape[1], y.shape[1], torch.finfo(x.dtype).max / 4
    reaches = [
        band_reach(a, b, recurrence.band) for a, b in zip(n_each.tolist(), m_each.tolist(), strict=True)
    ]
    reach, last_row, last_column = (
        v[:, None].to(x.device) for v in (torch.tensor(reaches), n_each - 1, m_each - 1)
    )
    reversed_y, rows = y.flip(1), torch.arange(n, device=x.device)
    # Entry i + 1 of a diagonal is its cell in row i. Every path starts from the zero in row -1.
    previous = x.new_full((len(x), n + 1), far)
    earlier = functional.pad(previous[:, 1:], (1, 0))
    result = x.new_zeros((len(x), 1))
    for diagonal in range(n + m - 1):
        start, stop = max(0, diagonal - m + 1), min(n, diagonal + 1)
        opposite = reversed_y[:, m - 1 - diagonal + start : m - 1 - diagonal + stop]
        up, left = previous[:, start:stop], previous[:, start + 1 : stop + 1]
        moves = torch.stack([earlier[:, start:stop], up + recurrence.penalty, left + recurrence.penalty])
        least = moves.amin(0)
        if recurrence.gamma is not None:
            least = least.detach()
            least = least - recurrence.gamma * ((least - moves) / recurrence.gamma).exp().sum(0).log()
        cells = least + _costs(x[:, start:stop] - opposite, recurrence.cost)
        if recurrence.window is not None:
            i = rows[start:stop]
            cells = cells.masked_fill((i * last_column - (diagonal - i) * last_row).abs() > reach, far)
        earlier, previous = previous, functional.pad(cells, (start + 1, n - stop), value=far)
        result = torch.where(last_row + last_column == diagonal, previous.gather(1, last_row + 1), result)
    return result[:, 0]


def _costs(differences: Tensor, cost: int) -> Tensor:
    if cost == EUCLIDEAN:
        return torch.linalg.vector_norm(differences, dim=2)
    return differences.square().sum(2) * (0.5 if cost == COSINE else 1.0)


@torch.no_grad()
def pairwise(
    queries: Sequences,
    references: Sequences | None,
    recurrence: Recurrence,
    device: str,
    budget: int = MEMORY_BUDGET,
) -> np.ndarray:
    """As `engine.pairwise`, on as many pairs at a time as fit in `budget` bytes."""
    others = queries if references is None else references
    dtype, unit = widest_float(device), 1.0
    if dtype != torch.float64 and recurrence.cost == SQUARED:
        queries, others, recurrence, unit = _in_small_range(queries, others, recurrence)
    steps = int(queries.lengths.max() + others.lengths.max())
    chunk = max(1, budget // (8 * steps * (4 * queries.values.shape[1] + 12)))
    plain = replace(recurrence, divergence=False)

    first = _upload(queries, device)
    second = first if references is None else _upload(others, device)

    def values(x: _Uploaded, rows: np.ndarray, y: _Uploaded, columns: np.ndarray) -> np.ndarray:
        (a, n_each), (b, m_each) = x.padded(rows), y.padded(columns)
        return batched_dtw(a.to(dtype), b.to(dtype), plain, n_each, m_each).cpu().double().numpy()

    def self_values(side: _Uploaded) -> np.ndarray:
        parts = np.split(np.arange(len(side.lengths)), range(chunk, len(side.lengths), chunk))
        return np.concatenate([values(side, part, side, part) for part in parts])

    distances = np.empty((len(queries), len(others)))
    with progress_bar("matching", distances.size) as bar:
        for start in range(0, distances.size, chunk):
            rows, columns = np.divmod(np.arange(start, min(start + chunk, distances.size)), len(others))
            bar.update(len(rows))
            if references is None:
                rows, columns = rows[rows <= columns], columns[rows <= columns]
            if len(rows):
                distances[rows, columns] = values(first, rows, second, columns)
            if references is None:
                distances[columns, rows] = distances[rows, columns]
    if recurrence.divergence:
        distances = np.maximum(distances - np.add.outer(self_values(first), self_values(second)) / 2, 0)
    return distances * unit**2


def widest_float(device: str) -> torch.dtype:
    return torch.float32 if device.startswith("mps") else torch.float64  # Apple's GPUs have no float64


def _in_small_range(
    queries: Sequences, others: Sequences, recurrence: Recurrence
) -> tuple[Sequences, Sequences, Recurrence, float]:
    """The same problem around zero and in a unit that keeps its squares within float32, and that unit."""
    centre = np.median(others.values, axis=0)
    first, second = (side.values - centre for side in (queries, others))
    sizes = np.abs(first).max(), np.abs(second).max(), recurrence.penalty**0.5, (recurrence.gamma or 0) ** 0.5
    unit = max(float(max(sizes)) / _LARGEST_IN_FLOAT32, 1e-150)
    gamma = recurrence.gamma and max(recurrence.gamma / unit**2, 1e-30)
    recurrence = replace(recurrence, penalty=recurrence.penalty / unit**2, gamma=gamma)
    return replace(queries, values=first / unit), replace(others, values=second / unit), recurrence, unit


class _Uploaded(NamedTuple):
    """Sequences on a device. Each is in many pairs, so only its number is sent for a pair."""

    values: Tensor
    offsets: Tensor
    lengths: np.ndarray  # on the host

    def padded(self, indices: np.ndarray) -> tuple[Tensor, Tensor]:
        """Some sequences as (count, longest, dim), each padded with its last step, and their lengths."""
        lengths, numbers = self.lengths[indices], torch.from_numpy(indices).to(self.values.device)[:, None]
        steps = self.offsets[numbers] + torch.arange(int(lengths.max()), device=self.values.device)
        return self.values[torch.minimum(steps, self.offsets[numbers + 1] - 1)], torch.from_numpy(lengths)


def _upload(sequences: Sequences, device: str) -> _Uploaded:
    values = torch.tensor(sequences.values)  # a copy, since the array may be read-only
    values = values.to(widest_float(device)) if values.dtype == torch.float64 else values
    return _Uploaded(values.to(device), torch.tensor(sequences.offsets).to(device), sequences.lengths)
