# In a clone: conda env create -f environment.yml && conda activate mne-tacs
name: mne-tacs
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - h5io>=0.2.4
  - h5py>=3.12.1
  - joblib>=1.4
  - lazy-loader>=0.4
  - matplotlib>=3.9
  - mne>=1.10
  - numpy>=2.0
  - scikit-learn>=1.6
  - scipy>=1.14
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - pip
  - pip:
      - .
