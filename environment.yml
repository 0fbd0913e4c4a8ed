# For conda and Binder. pip installs the same pinned versions that make does.
name: resemblance
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint requirements.lock
      - --editable .[book]
