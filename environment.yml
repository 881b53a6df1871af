# conda env create --file environment.yml, from the repository's root.
name: timepoint
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[dev]
