# Recovering a series from 20 noisy, warped copies. `euclidean` is the plain mean, and `dtw` is DBA.
task: averaging
datasets: [test]
min_length: 100
methods: [euclidean, dtw, timepoint]
