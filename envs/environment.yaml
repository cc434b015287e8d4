# conda env create -f envs/environment.yaml && conda activate ranndy && pip install .
# Jobs run in the environment that starts Snakemake, so --sdm conda is not needed. With it,
# Snakemake copies this file away, and hands each job the path of the ranndy that started the run.
# The versions are those of requirements.txt.
name: ranndy
channels: [conda-forge]
dependencies:
  - python=3.11
  - pip
  - pip:
      - cf_xarray==0.11.3
      - cftime==1.6.7
      - filelock==4.6.2
      - Jinja2==3.1.6
      - jsonschema==4.26.0
      - matplotlib==3.11.2
      - MDAnalysis==2.11.0
      - mdtraj==1.11.1.post2
      - netCDF4==1.7.6
      - numba==0.68.1
      - numpy==2.4.6
      - pandas==3.1.2
      - psutil==7.2.2
      - pyarrow==27.0.0
      - PyYAML==6.0.5
      - scikit-learn==1.9.1
      - scipy==1.17.1
      - snakemake==9.27.2
      - snakemake-executor-plugin-slurm==2.8.0
      - tabulate==0.10.0
      - threadpoolctl==3.8.0
      - tqdm==4.70.2
      - xarray==2026.9.0
      - zarr==3.1.6
