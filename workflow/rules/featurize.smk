# From trajectories and tables to runs of features.


rule survey:
    """Open every file, refuse at once what would fail later, and choose the features."""
    input:
        simulated_folders,
    output:
        survey=f"{DATA}/survey.json",
    log:
        f"{LOGS}/survey/{{dataset}}.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=grown(1500),
        runtime=grown(10, 0.001, source_mb),
    params:
        # The user's paths are no inputs, because Snakemake would read braces as wildcards.
        options=reading_options,
        files=stamp,
        code=code_digest("analyze/survey.py"),
    script:
        "../scripts/analyze/survey.py"


rule featurize:
    """One batch of files. It only fills the store, so that the analysis finds their features."""
    input:
        simulated_folders,
        survey=f"{DATA}/survey.json",
    output:
        f"{DATA}/batches/{{files}}.txt",
    log:
        f"{LOGS}/featurize/{{dataset}}-{{files}}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=grown(1000, 0.02, source_mb),
        runtime=grown(10, 0.02, source_mb),
    params:
        code=code_digest("analyze/featurize.py"),
    script:
        "../scripts/analyze/featurize.py"


rule assemble_runs:
    """Join a protein's pieces into runs, and cut them at every gap."""
    input:
        survey=f"{DATA}/survey.json",
        batches=batches,
    output:
        index=f"{DATA}/runs.json",
        checksums=f"{DATA}/checksums.json",
    log:
        f"{LOGS}/assemble/{{dataset}}.log",
    wildcard_constraints:
        dataset=among(PLAN.proteins),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=grown(1000),
        runtime=grown(5),
    params:
        options=reading_options,
        code=code_digest("analyze/assemble_runs.py"),
    script:
        "../scripts/analyze/assemble_runs.py"
