"""A network as plain arrays. Inference on the CPU needs no more, so it never waits for torch to load."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from timepoint.checks import check_choice, check_count

if TYPE_CHECKING:
    from torch import nn

PROBE = "probe"  # a key that only a custom network's architecture has
STEP_FLOOR, NORM_EPSILON = 1e-6, 1e-5
_WIDEST = 4096
_COUNTER = "num_batches_tracked"


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The stock network. `custom.CustomSnapshot` holds any other."""

    architecture: dict[str, Any]  # `Network`'s arguments
    arrays: dict[str, np.ndarray]  # its state dict, in float32 but for batch norm's counters

    @staticmethod
    def of(network: "nn.Module") -> "Snapshot":
        """A copy of any network, which later training does not change."""
        from timepoint.network.custom import CustomSnapshot, is_stock

        if not is_stock(network):
            return CustomSnapshot.copy_of(network)
        return Snapshot(dict(network.architecture), arrays_of(network.state_dict()))

    @staticmethod
    def checked(architecture: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> "Snapshot":
        """From a file. Nothing is allocated on the word of its header."""
        if PROBE in architecture:
            return Snapshot(dict(architecture), dict(arrays))  # only its own network can check it
        architecture = checked_architecture(**architecture)
        shapes, typed = _shapes(architecture), {}
        for name in sorted(shapes.keys() | arrays.keys()):
            if name not in shapes or name not in arrays or arrays[name].shape != shapes[name]:
                raise ValueError(f"its tensor {name} does not fit the architecture that it declares")
            if not np.isfinite(arrays[name]).all():
                raise ValueError(f"its tensor {name} is damaged: not all its values are there and finite")
            typed[name] = np.array(
                arrays[name], np.int64 if name.endswith(_COUNTER) else np.float32, order="C"
            )
        return Snapshot(architecture, typed)

    @property
    def is_custom(self) -> bool:
        return PROBE in self.architecture

    @property
    def stride(self) -> int:
        return 2 ** (len(self.architecture["widths"]) - 1)

    def to_network(self) -> "nn.Module":
        """A new torch module, in evaluation mode."""
        import torch

        from timepoint.network.model import Network

        with torch.device("meta"):  # so that no random numbers are drawn
            network = Network(**self.architecture)
        network.load_state_dict({name: torch.tensor(a) for name, a in self.arrays.items()}, assign=True)
        return network.eval()


def arrays_of(state: Mapping[str, Any]) -> dict[str, np.ndarray]:
    return {
        name: (value.float() if value.is_floating_point() else value).detach().cpu().numpy().copy()
        for name, value in state.items()
    }


def checked_architecture(
    *,
    encoder: str = "wtconv",
    widths: Sequence[int],
    descriptor_dim: int,
    descriptor_parts: int = 1,
    levels: int,
    difference: bool = False,
) -> dict[str, Any]:
    """`Network`'s arguments as plain data. Those with defaults are missing from some stored files."""
    check_choice("encoder", encoder, ("wtconv", "dense"))
    check_count("the number of widths", len(widths), 2, 7)
    for width in widths:
        check_count("a width", width, 1, _WIDEST)
    check_count("descriptor_dim", descriptor_dim, 1, _WIDEST)
    check_count("descriptor_parts", descriptor_parts)
    if descriptor_dim % descriptor_parts:
        raise ValueError(
            f"descriptor_parts ({descriptor_parts}) must divide descriptor_dim ({descriptor_dim})"
        )
    check_count("levels", levels, 1, 6)
    return {
        "encoder": encoder,
        "widths": [int(width) for width in widths],
        "descriptor_dim": int(descriptor_dim),
        "descriptor_parts": int(descriptor_parts),
        "levels": int(levels),
        "difference": bool(difference),
    }


def _shapes(architecture: dict[str, Any]) -> dict[str, tuple[int, ...]]:
    """Of `Network.state_dict()`. A test holds the two together."""
    widths, levels = architecture["widths"], architecture["levels"]
    shapes: dict[str, tuple[int, ...]] = {}
    for number, (inputs, outputs) in enumerate(pairwise([1 + architecture["difference"], *widths])):
        is_wavelet = number > 0 and architecture["encoder"] == "wtconv"
        stage: dict[str, tuple[int, ...]] = {"linear.weight": (outputs, inputs if is_wavelet else 3 * inputs)}
        stage |= dict.fromkeys(("linear.bias", "norm.weight", "norm.bias"), (outputs,))
        stage |= {"norm.running_mean": (outputs,), "norm.running_var": (outputs,), f"norm.{_COUNTER}": ()}
        if is_wavelet:
            leading: dict[str, tuple[int, ...]] = {
                "base_taps": (3,),
                "base_bias": (),
                "base_scale": (),
                "gain": (),
            }
            leading |= {
                "band_taps": (levels, 2, 3),
                "band_scale": (levels, 2),
                "analysis": (2, 2),
                "synthesis": (2, 2),
            }
            stage |= {f"temporal.{name}": (*shape, inputs) for name, shape in leading.items()}
        shapes |= {f"stages.{number}.{name}": shape for name, shape in stage.items()}
    for head, size in ("detector", 2 ** (len(widths) - 1)), ("descriptor", architecture["descriptor_dim"]):
        shapes |= {f"{head}.weight": (size, widths[-1]), f"{head}.bias": (size,)}
    return shapes
