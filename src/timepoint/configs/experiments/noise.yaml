# The paper's noise experiment. Both splits are perturbed, after z-normalisation.
datasets: [validation, test]
methods: [dtw, "timepoint:ratio=0.1", timepoint]
conditions: [clean, blur-0.1, blur-1, jitter-0.1, jitter-0.5]
seeds: 3
