"""The Lightning training framework."""

from timepoint.data.sources import SeriesSource
from timepoint.training.class_loss import NeighbourhoodLoss
from timepoint.training.datamodule import PairDataModule
from timepoint.training.losses import DescriptorLoss, InfoNCE, MarginLoss
from timepoint.training.module import TimePointModule
from timepoint.training.validation import NearestNeighbourValidation

__all__ = [
    "DescriptorLoss",
    "InfoNCE",
    "MarginLoss",
    "NearestNeighbourValidation",
    "NeighbourhoodLoss",
    "PairDataModule",
    "SeriesSource",
    "TimePointModule",
]
