"""The network's inference in torch, for any device, in the chunks of the fused form."""

import numpy as np
import torch

from timepoint.network.fused import FusedNetwork
from timepoint.network.model import Network


@torch.no_grad()
def run_on_device(
    network: Network, fused: FusedNetwork, inputs: np.ndarray, moments: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Logits and cells for inputs (n, channels, length). Any `moments` are added to, as by `run_network`."""
    flat, stride = network.inputs(torch.from_numpy(inputs).flatten(0, 1)), network.stride
    logit_parts, cell_parts = [], []
    for start in range(0, flat.shape[1], fused.chunk):
        before, size = min(start, fused.margin), fused.chunk
        part = flat[:, start - before : start + size + fused.margin].to(network.descriptor.weight.device)
        activations = network.activations(part)
        logits, cells = network.heads(activations[-1], part.shape[1])
        logit_parts.append(logits[:, before : before + size].float().cpu())
        cell_parts.append(cells[:, before // stride : (before + size) // stride].float().cpu())
        for stage, values in enumerate(activations[: moments.shape[2]]):
            own = values[:, before >> stage : (before + size) >> stage]
            variance, mean = (v.cpu().double().numpy() for v in torch.var_mean(own, 1, correction=0))
            sums = own.shape[1] * np.stack([mean, variance + mean**2], axis=1)
            moments[:, :, stage, :, : own.shape[2]] += sums.reshape(*inputs.shape[:2], 2, -1)
    logits, cells = (
        torch.cat(parts, 1).unflatten(0, inputs.shape[:2]) for parts in (logit_parts, cell_parts)
    )
    return logits.contiguous().numpy(), cells.contiguous().numpy()
