usage:
  mandatory-flags:
    desc: >-
      Install this repository with pip beside Snakemake first. The rules and their scripts import its
      library, ranndy.
    flags:
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
