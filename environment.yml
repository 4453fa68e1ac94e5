# From this folder: conda env create && conda activate pcglib
name: pcglib
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.txt
