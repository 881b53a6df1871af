"""The stages of an alignment, on arrays. `matching/alignment.py` runs them in order."""
