# The ridge classifier, on the files as they stand, as the published classifiers were scored.
datasets: [validation, test]
normalize: false
methods: [ridge]
