"""The extractor for a custom network, which runs in torch."""

import numpy as np
import torch
from torch import Tensor

from timepoint.alignment.settings import DescriptorsAt
from timepoint.matching.extractor import Extractor
from timepoint.network import interface
from timepoint.network.conversion import device_of, network_of
from timepoint.network.encoding import Buffers
from timepoint.network.keypoints import select_keypoints
from timepoint.network.pooling import IS_SEGMENT
from timepoint.network.settings import NMS_KINDS
from timepoint.series import resample, z_normalize

_WEIGHTS_AT_ONCE = 1 << 22  # `descriptors_at` may weigh every cell for every position


class CustomExtractor(Extractor):
    """Series are never cut into chunks, because nothing says how far a custom network looks."""

    def _prepare(self) -> None:
        network = network_of(self.snapshot)
        # A network that cannot run on the CPU is elsewhere already.
        self._place = device_of(network) if self.device == "cpu" else self.device
        self._network, self._in_torch = network.to(self._place), True
        self._weight_count = 0  # so that batches are cut by memory alone, whatever the threads

    def descriptions_of(self, channels: int) -> int:
        if (taken := self.snapshot.channels) not in (None, channels):
            raise ValueError(
                f"{type(self._network).__name__} takes series of {taken} channels, but these have {channels}"
            )
        return 1 if taken else channels

    def _encode_batch(self, batch: np.ndarray, owners: np.ndarray, buffers: Buffers) -> None:
        readout, working = self._readout, self.settings.length.working_length(batch.shape[2])
        outputs = self._forward(resample(z_normalize(batch), working))
        logits, cells = (_array(v).reshape(len(batch), -1, *v.shape[1:]) for v in outputs[:2])
        if self.settings.profile:
            pooled = _array(interface.global_descriptors_of(outputs.activations))
            buffers.global_descriptors[owners] = pooled.reshape(len(batch), -1) / np.sqrt(logits.shape[1])
        stretch, nms = (batch.shape[2] - 1) / max(working - 1, 1), NMS_KINDS.index(self.settings.nms)
        for owner, shared, own in zip(owners, logits.max(axis=1), cells, strict=True):
            chosen = select_keypoints(shared, nms, readout.ratio, readout.threshold)
            rows = slice(buffers.starts[owner], buffers.starts[owner] + len(chosen))
            buffers.counts[owner], buffers.keypoints[rows] = len(chosen), np.rint(chosen * stretch)
            buffers.logits[rows], buffers.descriptors[rows] = shared[chosen], self._reader(own)(chosen)

    def outputs(self, series: np.ndarray) -> tuple[np.ndarray, DescriptorsAt]:
        logits, cells, _ = self._forward(series[None])
        read, copies = self._reader(_array(cells)), len(series) // len(cells)
        # The aligner expects a descriptor for each channel, so those that are mixed each get the shared one.
        scale = np.float32(copies**-0.5)
        return _array(logits).max(axis=0), lambda positions: np.tile(read(positions), copies) * scale

    def _reader(self, cells: np.ndarray) -> DescriptorsAt:
        network = self._network
        if not hasattr(network, "descriptors_at") or interface.is_inherited(network, "descriptors_at"):
            return super()._reader(cells)
        on_device = torch.from_numpy(cells).to(self._place)

        @torch.no_grad()
        def descriptors_at(positions: np.ndarray) -> np.ndarray:
            places = torch.tensor(positions, dtype=torch.float32).to(self._place).expand(len(cells), -1)
            parts = places.split(max(1, _WEIGHTS_AT_ONCE // cells[:, :, 0].size), dim=1)
            found = torch.cat([interface.descriptors_at(network, on_device, part) for part in parts], 1)
            return _array(found.transpose(0, 1).flatten(1) / len(cells) ** 0.5)

        return descriptors_at

    def _pool(self, inputs: np.ndarray) -> np.ndarray:
        return _array(torch.cat([_pooled(values) for values in self._forward(inputs).activations], 2))

    @torch.no_grad()
    def _forward(self, series: np.ndarray) -> interface.Outputs:
        """From normalised series (n, channels, length). The outputs have a row for each description."""
        self.descriptions_of(series.shape[1])
        inputs = torch.tensor(series, dtype=torch.float32).to(self._place)
        outputs = interface.run(self._network, inputs if self.snapshot.channels else inputs.flatten(0, 1))
        if not (outputs.logits.isfinite().all() and outputs.cells.isfinite().all()):
            raise ValueError(
                f"{type(self._network).__name__} gave non-finite outputs for {series.shape[2]} samples"
            )
        return outputs


def _pooled(values: Tensor) -> Tensor:
    """`pool_activations` (n, STATISTICS, width), for one stage's activations (n, steps, width)."""
    count = sum(IS_SEGMENT)
    segments = values.tensor_split([n * values.shape[1] // count for n in range(1, count)], dim=1)
    means = [segment.sum(1) / max(1, segment.shape[1]) for segment in segments]
    return torch.stack([values.mean(1), values.amax(1), (values > 0).float().mean(1), *means], 1)


def _array(values: Tensor) -> np.ndarray:
    return values.float().cpu().contiguous().numpy()
