"""From arrays and descriptors to a warp. Start reading at `aligner.py`."""
