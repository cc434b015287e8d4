# The workflow itself is in workflow/, where the Snakemake workflow catalog looks for it.
include: "workflow/Snakefile"


# An included file cannot name the default target.
rule default:
    input:
        rules.all.input,
    localrule: True
