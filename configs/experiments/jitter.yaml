# The heaviest condition of noise.yaml, on all the sets.
datasets: [validation, test]
methods: [dtw, timepoint]
conditions: [clean, jitter-0.5]
seeds: 3
