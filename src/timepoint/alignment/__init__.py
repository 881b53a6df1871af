"""The stages of an alignment, on arrays. Start with `pipeline.py`, which runs them in order."""
