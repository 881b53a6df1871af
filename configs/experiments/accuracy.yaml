# The main table: raw DTW, and each shipped model with its own settings.
datasets: [validation, test]
methods:
  - euclidean
  - dtw
  - dtw-cv
  - timepoint
  - timepoint:weights=synthetic
  - timepoint:weights=paper
