"""How a network's outputs become features. Weight files carry these."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from timepoint.checks import check_choice, check_count, check_number

NMS_KINDS = ("sliding", "block", "none", "even", "spread", "density")
_LONGEST_TARGET = 1_000_000


@dataclass(frozen=True)
class LengthRule:
    """The working length: as near to `target` as the two limits allow. No target keeps the native length.

    Args:
        target: The length that series are resampled towards.
        max_stretch: A series grows by at most this factor.
        max_shrink: A series shrinks by at most this factor.

    Example:
        >>> from timepoint.network.settings import LengthRule
        >>> LengthRule(512, max_stretch=2).working_length(100)
        200
    """

    target: int | None = None
    max_stretch: float | None = None
    max_shrink: float | None = None

    def __post_init__(self) -> None:
        if self.target is not None:
            check_count("length", self.target, 1, _LONGEST_TARGET)
        for name, limit in (("max_stretch", self.max_stretch), ("max_shrink", self.max_shrink)):
            if limit is not None:
                check_number(name, limit, 1, _LONGEST_TARGET)

    def working_length(self, length: int) -> int:
        if self.target is None:
            return length
        longest = self.target if self.max_stretch is None else int(length * self.max_stretch)
        shortest = 1 if self.max_shrink is None else math.ceil(length / self.max_shrink)
        return max(min(self.target, longest), shortest)


@dataclass(frozen=True)
class CostWeights:
    """In `align`, a cell costs `shape · log(1 + (1 − cos) / floor)`, plus terms for the values.

    These are the defaults for every pair. A trained aligner multiplies them by factors of its own.

    Args:
        shape: The weight of the descriptors.
        floor: Differences of descriptors below this count little.
        detail: The weight of the series' values, above all their fast parts, which place an edge precisely.
        sideways: The step penalty. It should be about half the cost of a cell at random.
        contrast: Stretches the score, so that one threshold says what is low under any weights.

    Example:
        >>> from timepoint.network.settings import CostWeights, InferenceSettings
        >>> settings = InferenceSettings(weighing=CostWeights(sideways=2.0))
    """

    shape: float = 0.5
    floor: float = 0.05
    detail: float = 8.0
    sideways: float = 1.0
    contrast: float = 1.0

    def __post_init__(self) -> None:
        for one in fields(self):
            check_number(f"weighing.{one.name}", getattr(self, one.name), 0.001, 10)


@dataclass(frozen=True)
class InferenceSettings:
    """Keypoint selection, the working length, and what weighs in a distance and in an alignment.

    Args:
        ratio: Keypoints as a share of the working length.
        threshold: The least score of a keypoint.
        nms: `sliding`, `block`, `spread`, `density`, `none` or `even`.
        length: The rule for the working length.
        profile: A distance is multiplied by that between the two global descriptors, to this power.
        weighing: The weights of the costs in `align`.

    Example:
        >>> from timepoint.network.settings import InferenceSettings, LengthRule
        >>> settings = InferenceSettings(ratio=0.1, nms="density", length=LengthRule(512))
    """

    ratio: float | None = 0.2
    threshold: float | None = None
    nms: str = "sliding"
    length: LengthRule = field(default_factory=LengthRule)
    profile: float = 0.0
    weighing: CostWeights = field(default_factory=CostWeights)

    def __post_init__(self) -> None:
        check_choice("nms", self.nms, NMS_KINDS)
        check_number("profile", self.profile, 0, 4)
        if self.ratio is not None or self.threshold is None:
            check_number("ratio", self.ratio, 0, 1, above=True)
        if self.threshold is not None:
            check_number("threshold", self.threshold, 0, 1)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        nested = {
            "length": LengthRule(**stored["length"]),
            "weighing": CostWeights(**stored.get("weighing", {})),
        }
        return cls(**{**stored, **nested})

    def override(
        self, *, ratio: float | None, threshold: float | None, nms: str | None, length: int | str | None
    ) -> Self:
        """With `TimePoint`'s arguments in place. A ratio or a threshold replaces the whole selection rule."""
        changes: dict[str, Any] = {}
        if ratio is not None or threshold is not None:
            changes.update(ratio=ratio, threshold=threshold)
        if nms is not None:
            changes.update(nms=nms)
        if isinstance(length, str):
            check_choice("length, if not a number,", length, ("native",))
            changes.update(length=LengthRule())
        elif length is not None:
            check_count("length", length)
            changes.update(length=LengthRule(int(length)))
        return replace(self, **changes)
