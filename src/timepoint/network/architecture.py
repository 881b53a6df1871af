"""The stock network's arguments and tensors, as plain data."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from timepoint.checks import check_choice, check_count

STEP_FLOOR, NORM_EPSILON = 1e-6, 1e-5
COUNTER = "num_batches_tracked"  # batch norm's, and the only tensor that is not in float32
_WIDEST = 4096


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


def architecture_like(sizes: Mapping[str, Any], shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Any]:
    """The only stock architecture that could have a custom network's sizes and tensors."""
    taps = shapes.get("stages.1.temporal.band_taps")
    return checked_architecture(
        encoder="wtconv" if taps else "dense",
        widths=sizes["widths"],
        descriptor_dim=sizes["descriptor_dim"],
        descriptor_parts=sizes["descriptor_parts"],
        levels=taps[0] if taps else 3,  # a dense network has no levels, and holds the default
        difference=shapes.get("stages.0.linear.weight", ())[1:] == (6,),
    )


def tensor_shapes(architecture: dict[str, Any]) -> dict[str, tuple[int, ...]]:
    """Of `Network.state_dict()`. A test holds the two together."""
    widths, levels = architecture["widths"], architecture["levels"]
    shapes: dict[str, tuple[int, ...]] = {}
    for number, (inputs, outputs) in enumerate(pairwise([1 + architecture["difference"], *widths])):
        is_wavelet = number > 0 and architecture["encoder"] == "wtconv"
        stage: dict[str, tuple[int, ...]] = {"linear.weight": (outputs, inputs if is_wavelet else 3 * inputs)}
        stage |= dict.fromkeys(("linear.bias", "norm.weight", "norm.bias"), (outputs,))
        stage |= {"norm.running_mean": (outputs,), "norm.running_var": (outputs,), f"norm.{COUNTER}": ()}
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
