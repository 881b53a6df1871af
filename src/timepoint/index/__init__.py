"""A folder of series that grows, and answers nearest-neighbour queries from a shortlist."""

from timepoint.index.index import Index

__all__ = ["Index"]
