# The paper's fine-tuning row: on the sets that were tuned on, as it reports, and on sets that were not.
# Train first:  timepoint fit --config paper_tuned
# The named sets are the finetune ones, less ElectricDevices, which would take longer than all the others.
datasets: [
  ACSF1, Adiac, ChlorineConcentration, CinCECGTorso, Computers, Crop, DistalPhalanxOutlineAgeGroup,
  DistalPhalanxOutlineCorrect, DistalPhalanxTW, ECG5000, Earthquakes, EthanolLevel, FordA, FordB,
  FreezerRegularTrain, FreezerSmallTrain, GestureMidAirD1, GestureMidAirD2, GestureMidAirD3, HandOutlines,
  HouseTwenty, InlineSkate, InsectWingbeatSound, LargeKitchenAppliances, Mallat,
  MiddlePhalanxOutlineAgeGroup, MiddlePhalanxOutlineCorrect, MiddlePhalanxTW, MixedShapesRegularTrain,
  MixedShapesSmallTrain, NonInvasiveFetalECGThorax1, NonInvasiveFetalECGThorax2, PLAID,
  PhalangesOutlinesCorrect, Phoneme, PigAirwayPressure, PigArtPressure, PigCVP,
  ProximalPhalanxOutlineAgeGroup, ProximalPhalanxOutlineCorrect, validation, test
]
models:
  tuned: runs/paper_tuned/latest/checkpoints/last.ckpt
methods:
  - timepoint:weights=paper
  - timepoint:weights=tuned
