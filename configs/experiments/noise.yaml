# The paper's noise experiment. Both splits are perturbed, after z-normalisation.
# The sets are those of baselines.yaml.
datasets: [
  ArrowHead, BME, Beef, BeetleFly, CBF, Chinatown, Coffee, DiatomSizeReduction, DodgerLoopDay, ECG200,
  ECGFiveDays, FaceFour, Fungi, GunPoint, ItalyPowerDemand, Lightning7, Meat, MoteStrain, OliveOil,
  PickupGestureWiimoteZ, Plane, PowerCons
]
methods: [dtw, timepoint, "timepoint:ratio=0.2"]
conditions: [clean, blur-0.1, blur-1, jitter-0.1, jitter-0.5]
seeds: 3
