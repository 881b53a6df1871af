"""Exact nearest neighbours by lower bounds and early abandoning. Start reading at `search.py`."""
