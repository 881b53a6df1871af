"""Sound as frames of its spectrum. Two takes of a word have like spectra, and unlike waveforms."""

from timepoint.audio.spectra import chroma, mel
from timepoint.audio.timbre import cepstra

__all__ = ["cepstra", "chroma", "mel"]
