# Alignment error on real series under known warps.
task: alignment
datasets: [test]
min_length: 150
methods:
  - dtw
  - dtw:penalty=0.2:smooth=3
  - timepoint:weights=paper:refine=false
  - timepoint:refine=false
  - timepoint
