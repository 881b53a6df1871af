"""How an alignment weighs its evidence. It depends on the descriptors, so weight files carry it."""

from dataclasses import dataclass, fields

from timepoint.checks import check_number


@dataclass(frozen=True)
class Weighing:
    """A cell costs `shape · log(1 + (1 − cos) / floor)`, plus a term for the series' fast parts.

    Args:
        shape: The weight of the descriptors.
        floor: Differences of descriptors below this count little.
        detail: The weight of the fast parts.
        sideways: The cost of a non-diagonal step, which should be about half that of a cell at random.
        contrast: Stretches the score, so that one threshold says what is low under any weighing.
    """

    shape: float = 0.5
    floor: float = 0.05
    detail: float = 8.0
    sideways: float = 1.0
    contrast: float = 1.0

    def __post_init__(self) -> None:
        for field in fields(self):
            check_number(f"weighing.{field.name}", getattr(self, field.name), 0.001, 10)
