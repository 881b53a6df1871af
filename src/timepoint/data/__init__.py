"""SynthAlign, CPAB warps, keypoint labels and training pairs."""

from timepoint.data.recordings import RecordingRecipe
from timepoint.data.synthetic import SynthAlign
from timepoint.data.warps import CpabWarps

__all__ = ["CpabWarps", "RecordingRecipe", "SynthAlign"]
