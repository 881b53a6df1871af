"""The 1-NN protocol, baselines, the alignment benchmark, statistics and reports."""
