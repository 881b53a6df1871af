# Does the detector earn its place? Learned keypoints against evenly spaced points, and an untrained network.
datasets: [validation, test]
methods:
  - timepoint:ratio=0.05
  - timepoint:ratio=0.05:nms=sliding
  - timepoint:ratio=0.05:nms=even
  - timepoint:ratio=0.1
  - timepoint:ratio=0.1:nms=sliding
  - timepoint:ratio=0.1:nms=even
  - timepoint
  - timepoint:nms=even
  - timepoint:untrained=0
