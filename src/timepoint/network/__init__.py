"""The network, its fused CPU form, keypoint selection and weight files."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from timepoint.network.model import Network

__all__ = ["Network"]


def __getattr__(name: str) -> Any:
    """`Network` loads torch, which the other modules here do without."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.model").Network
