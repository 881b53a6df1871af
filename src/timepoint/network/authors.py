"""The checkpoints that the paper's authors published, translated to our network."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from timepoint.network.settings import InferenceSettings

AUTHORS_SETTINGS = InferenceSettings(ratio=0.2, nms="block")
_STEM = "encoder.layer1.layer"
_NORM_PARTS = ("weight", "bias", "running_mean", "running_var", "num_batches_tracked")
_LEVELS = 3


def is_authors_state(stored: Any) -> bool:
    return isinstance(stored, Mapping) and f"{_STEM}.0.weight" in stored


def translate(theirs: Mapping[str, Tensor]) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """Our architecture and state dict for one of their state dicts."""
    ours = {}

    def copy_stage(stage: int, convolution: str, norm: str) -> None:
        ours[f"stages.{stage}.linear.weight"] = theirs[f"{convolution}.weight"].flatten(1)
        ours[f"stages.{stage}.linear.bias"] = theirs[f"{convolution}.bias"]
        ours.update({f"stages.{stage}.norm.{part}": theirs[f"{norm}.{part}"] for part in _NORM_PARTS})

    def by_band(name: str) -> Tensor:
        """(band, tap, channel) from their layout, in which channels alternate low, high."""
        values = theirs[name]
        return values.reshape(-1, 2, values.shape[-1]).permute(1, 2, 0)

    copy_stage(0, f"{_STEM}.0", f"{_STEM}.1")
    for stage in (1, 2, 3):
        block = f"encoder.layer{stage + 1}.layer"
        copy_stage(stage, f"{block}.1", f"{block}.2")
        wtconv = {
            "base_taps": theirs[f"{block}.0.base_conv.weight"].flatten(1).T,
            "base_bias": theirs[f"{block}.0.base_conv.bias"],
            "base_scale": theirs[f"{block}.0.base_scale.weight"].flatten(),
            "band_taps": torch.stack(
                [by_band(f"{block}.0.wavelet_convs.{n}.weight") for n in range(_LEVELS)]
            ),
            "band_scale": torch.stack(
                [by_band(f"{block}.0.wavelet_scale.{n}.weight")[:, 0] for n in range(_LEVELS)]
            ),
            "analysis": by_band(f"{block}.0.wt_filter"),
            "synthesis": by_band(f"{block}.0.iwt_filter"),
            "gain": theirs[f"{block}.0.stride_filter"].flatten(),
        }
        ours.update({f"stages.{stage}.temporal.{name}": values for name, values in wtconv.items()})
    for head, used in (
        ("detector", slice(8)),
        ("descriptor", slice(None)),
    ):  # their ninth detector output is unused
        ours[f"{head}.weight"] = theirs[f"{head}_head.conv.weight"].flatten(1)[used]
        ours[f"{head}.bias"] = theirs[f"{head}_head.conv.bias"][used]
    widths = [len(ours[f"stages.{stage}.linear.bias"]) for stage in range(4)]
    return {"widths": widths, "descriptor_dim": len(ours["descriptor.bias"]), "levels": _LEVELS}, ours
