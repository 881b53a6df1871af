# Classifying by the nearest class average. Each method uses its own average and its own distance.
task: centroids
datasets: [test]
methods: [euclidean, dtw, timepoint]
