# From a checkout: conda env create -f environment.yml && conda activate stzoo && stzoo demo
name: stzoo
channels:
  - conda-forge
dependencies:
  - python=3.12
  - pymc>=5.28,<7
  - nutpie
  - numba
  - statsmodels
  - geopandas
  - libpysal
  - panel
  - distributed
  - jupyterlab
  - pip
  - pip:
      - --editable .[all]
