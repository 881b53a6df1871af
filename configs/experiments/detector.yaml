# Does the detector earn its place? Its points against evenly spaced ones, and an untrained network.
datasets: [validation, test]
methods:
  - timepoint:ratio=0.05
  - timepoint:ratio=0.05:nms=sliding
  - timepoint:ratio=0.05:nms=spread
  - timepoint:ratio=0.05:nms=even
  - timepoint
  - timepoint:nms=sliding
  - timepoint:nms=spread
  - timepoint:nms=even
  - timepoint:untrained=0
