from snakemake.utils import min_version

min_version("9.9")


# The defaults are config/config.yaml. common.smk merges --configfile and --config into them.
include: "workflow/rules/common.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/featurize.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/analyze.smk"


rule all:
    default_target: True
    input:
        TARGETS,
    localrule: True
