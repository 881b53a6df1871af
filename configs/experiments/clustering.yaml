# Clustering with the true number of classes. `euclidean` is k-means; the others share one spectral method.
task: clustering
datasets: [validation, test]
methods: [euclidean, dtw, timepoint]
