# conda env create -f envs/environment.yaml && conda activate ranndy
# Jobs run in the environment that starts Snakemake, so --sdm conda is not needed.
name: ranndy
channels: [conda-forge, nodefaults]
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.txt
      - -e ..
