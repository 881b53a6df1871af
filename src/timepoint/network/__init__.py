"""The network, its fused CPU form, keypoint selection and weight files."""

from timepoint.network.model import Network

__all__ = ["Network"]
