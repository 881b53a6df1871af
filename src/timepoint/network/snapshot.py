"""A network as plain arrays. Inference on the CPU needs no more, so it never waits for torch to load."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from timepoint.network.architecture import COUNTER, checked_architecture, tensor_shapes

if TYPE_CHECKING:
    from torch import nn

PROBE = "probe"  # a key that only a custom network's architecture has
CHANNELS = "channels"  # and one that it has only if it mixes channels


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A frozen copy of a network. `conversion.py` makes one from a torch module, and the reverse.

    A file cannot name a custom network's class. So its `architecture` holds only its sizes and a *probe*: a
    few outputs for a fixed series, which tell apart networks that have the same tensors and different code.
    """

    architecture: dict[str, Any]  # `Network`'s arguments
    arrays: dict[str, np.ndarray]  # its state dict, in float32 but for batch norm's counters
    custom: "nn.Module | None" = None  # a custom network itself, once its class is known

    @staticmethod
    def checked(architecture: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> "Snapshot":
        """From a file. Nothing is allocated on the word of its header."""
        if PROBE in architecture:
            return Snapshot(dict(architecture), dict(arrays))  # only its own network can check it
        architecture = checked_architecture(**architecture)
        shapes, typed = tensor_shapes(architecture), {}
        for name in sorted(shapes.keys() | arrays.keys()):
            if name not in shapes or name not in arrays or arrays[name].shape != shapes[name]:
                raise ValueError(f"its tensor {name} does not fit the architecture that it declares")
            if not np.isfinite(arrays[name]).all():
                raise ValueError(f"its tensor {name} is damaged: not all its values are there and finite")
            typed[name] = np.array(
                arrays[name], np.int64 if name.endswith(COUNTER) else np.float32, order="C"
            )
        return Snapshot(architecture, typed)

    @property
    def is_custom(self) -> bool:
        return PROBE in self.architecture

    @property
    def channels(self) -> int | None:
        """How many the network takes together. None if it takes any number, one at a time."""
        return self.architecture.get(CHANNELS)

    @property
    def stride(self) -> int:
        return self.architecture.get("stride") or 2 ** (len(self.architecture["widths"]) - 1)


def arrays_of(state: Mapping[str, Any]) -> dict[str, np.ndarray]:
    return {
        name: (value.float() if value.is_floating_point() else value).detach().cpu().numpy().copy()
        for name, value in state.items()
    }
