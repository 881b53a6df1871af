"""The aligner's heads: five small networks that correct its defaults, from statistics of the pair at hand.

Each is a linear map plus one hidden layer. Their arrays are NumPy's in `align` and torch's in training, so
the arithmetic here takes either.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, NamedTuple, Self

import numpy as np

PREFIX = "aligner/"  # of their arrays' names in a weights file
# Inputs, hidden units and outputs.
SIZES = {
    "channels": (60, 24, 6),  # how much each channel counts in each feature
    "prices": (76, 48, 17),  # the features' weights and floors, and the penalties of steps and gaps
    "interval": (14, 16, 1),  # the half-width of the 90% interval
    "placing": (80, 24, 1),  # with free ends, which place is best
    "confidence": (86, 24, 1),
}
SHAPES = {
    f"{head}.{name}": shape
    for head, (inputs, hidden, outputs) in SIZES.items()
    for name, shape in {
        "hidden": (inputs, hidden),
        "hidden_bias": (hidden,),
        "output": (hidden, outputs),
        "linear": (inputs, outputs),
        "bias": (outputs,),
    }.items()
}
_PARTS = ("hidden", "hidden_bias", "output", "linear", "bias")


@dataclass(frozen=True, eq=False)
class Heads:
    """With no arrays they are untrained, and every correction is 0."""

    arrays: Mapping[str, Any] = field(default_factory=dict)
    library: ModuleType | None = None  # torch, if the arrays are its tensors

    @classmethod
    def checked(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        if arrays and {name: array.shape for name, array in arrays.items()} != SHAPES:
            raise ValueError("its aligner's tensors do not have the names and shapes that they should")
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("its aligner holds a value that is not finite")
        return cls({name: np.asarray(array, np.float32) for name, array in arrays.items()})

    def digest(self) -> str:
        """Tells trained heads apart. It is empty for untrained ones."""
        content = b"".join(array.tobytes() for _, array in sorted(self.arrays.items()))
        return f"-{hashlib.sha256(content).hexdigest()[:8]}" if content else ""

    @property
    def math(self) -> Any:
        return self.library or np

    def as_array(self, values: Any) -> Any:
        return self.math.asarray(np.asarray(values, np.float32))

    def as_matrices(self, head: str) -> tuple[np.ndarray, np.ndarray]:
        """For a kernel: (inputs + 1, hidden + outputs), with the biases last; and (hidden, outputs)."""
        hidden, hidden_bias, output, linear, bias = (
            self.arrays.get(f"{head}.{part}", np.zeros(SHAPES[f"{head}.{part}"])) for part in _PARTS
        )
        return np.block([[hidden, linear], [hidden_bias, bias]]).astype(float), output.astype(float)

    def __call__(self, head: str, inputs: Any) -> Any:
        """A head's corrections (..., outputs), from its inputs (..., inputs)."""
        if not self.arrays:
            return np.zeros((*inputs.shape[:-1], SIZES[head][2]), np.float32)
        hidden, hidden_bias, output, linear, bias = (self.arrays[f"{head}.{part}"] for part in _PARTS)
        return self.math.tanh(inputs @ hidden + hidden_bias) @ output + inputs @ linear + bias


class HeadInputs(NamedTuple):
    """A head's inputs (..., inputs), and the default (...) that its one output corrects."""

    inputs: np.ndarray
    default: np.ndarray | float

    def output(self, heads: Heads, head: str) -> np.ndarray:
        return self.default + heads(head, self.inputs.astype(np.float32, copy=False))[..., 0]
