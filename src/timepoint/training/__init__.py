"""The Lightning training framework."""

from timepoint.training.datamodule import PairDataModule
from timepoint.training.losses import DescriptorLoss, InfoNCE, MarginLoss
from timepoint.training.module import TimePointModule

__all__ = ["DescriptorLoss", "InfoNCE", "MarginLoss", "PairDataModule", "TimePointModule"]
