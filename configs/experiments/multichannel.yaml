# Ten sets of the UEA archive, which no setting was chosen on. Give their folder with --ucr.
datasets:
  - ArticularyWordRecognition
  - AtrialFibrillation
  - ERing
  - Epilepsy
  - Handwriting
  - Libras
  - NATOPS
  - RacketSports
  - StandWalkJump
  - UWaveGestureLibrary
normalize: false
methods: [dtw, timepoint, ridge]
