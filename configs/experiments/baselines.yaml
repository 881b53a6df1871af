# The paper's baselines, and its grid of ratios under DTW and SoftDTW. These are slow, so the sets are the
# cheapest of the partition's validation and test sets: those under a billion cells for raw 1-NN, with one
# set for each family. --datasets validation,test runs them all.
datasets: [
  ArrowHead, BME, Beef, BeetleFly, CBF, Chinatown, Coffee, DiatomSizeReduction, DodgerLoopDay, ECG200,
  ECGFiveDays, FaceFour, Fungi, GunPoint, ItalyPowerDemand, Lightning7, Meat, MoteStrain, OliveOil,
  PickupGestureWiimoteZ, Plane, PowerCons
]
methods:
  - euclidean
  - dtw
  - dtw-cv
  - dtw-gi
  - softdtw:gamma=0.1
  - softdtw:gamma=1
  - softdtw:gamma=10
  - shapedtw:descriptor=raw
  - shapedtw:descriptor=derivative
  - shapedtw:descriptor=hog1d
  - timepoint:ratio=0.1
  - timepoint:ratio=0.2
  - timepoint:ratio=0.5
  - timepoint:ratio=1
  - timepoint:ratio=0.1:gamma=0.1
  - timepoint:ratio=0.2:gamma=0.1
  - timepoint:ratio=0.5:gamma=0.1
  - timepoint:ratio=1:gamma=0.1
  - timepoint:ratio=0.1:gamma=1
  - timepoint:ratio=0.2:gamma=1
  - timepoint:ratio=0.5:gamma=1
  - timepoint:ratio=1:gamma=1
  - timepoint:ratio=0.1:gamma=10
  - timepoint:ratio=0.2:gamma=10
  - timepoint:ratio=0.5:gamma=10
  - timepoint:ratio=1:gamma=10
