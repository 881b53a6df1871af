"""`PairDataModule` takes these options, so programs import them from here."""

from timepoint.tables.options import ReadOptions

__all__ = ["ReadOptions"]
