# Clustering with the true number of classes, and with a chosen one.
# `euclidean` is k-means; the others share one spectral method.
task: clustering
datasets: [validation, test]
methods: [euclidean, dtw, timepoint, "timepoint:clusters=auto"]
