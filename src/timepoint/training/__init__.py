"""The Lightning training framework. Start with `module.py`, then `datamodule.py` and `callbacks.py`."""

import sys

from timepoint.data.sources import SeriesSource
from timepoint.training import callbacks, losses
from timepoint.training.callbacks import NearestNeighbourValidation
from timepoint.training.datamodule import PairDataModule
from timepoint.training.losses import DescriptorLoss, InfoNCE, MarginLoss, NeighbourhoodLoss
from timepoint.training.module import TimePointModule
from timepoint.training.parts import optimization, scores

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

# Pickles of earlier releases name these modules.
_MOVED = {"class_loss": losses, "optimization": optimization, "scores": scores, "validation": callbacks}
sys.modules.update({f"{__name__}.{old}": module for old, module in _MOVED.items()})
