# The paper's ablation, and two controls that it lacks. Train both models first, for the same budget:
#   timepoint fit --config paper && timepoint fit --config paper_dense
# The sets are those of baselines.yaml: 256 dimensions at ratio 1 are slow.
datasets: [
  ArrowHead, BME, Beef, BeetleFly, CBF, Chinatown, Coffee, DiatomSizeReduction, DodgerLoopDay, ECG200,
  ECGFiveDays, FaceFour, Fungi, GunPoint, ItalyPowerDemand, Lightning7, Meat, MoteStrain, OliveOil,
  PickupGestureWiimoteZ, Plane, PowerCons
]
models:
  wtconv: runs/paper/latest/model.safetensors
  dense: runs/paper_dense/latest/model.safetensors
methods:
  - dtw
  - timepoint:weights=dense:ratio=1:cost=euclidean
  - timepoint:weights=dense:ratio=1
  - timepoint:weights=wtconv:ratio=1:cost=euclidean
  - timepoint:weights=wtconv:ratio=1
  - timepoint:weights=wtconv:descriptors=values
  - timepoint:weights=dense
  - timepoint:weights=wtconv:nms=none
  - timepoint:weights=wtconv
  - timepoint:weights=wtconv:untrained=0
  - timepoint:weights=wtconv:nms=even
