"""A released import path: programs pass this class to `InferenceSettings`."""

from timepoint.network.settings import CostWeights as Weighing

__all__ = ["Weighing"]
