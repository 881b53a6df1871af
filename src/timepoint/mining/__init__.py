"""Jobs on top of warps and distances: finding a pattern, averaging a set, and grouping it."""
