# From trajectories and tables to runs of features.


rule survey:
    """Open every file, and refuse at once what would fail later."""
    input:
        simulated_folders,
    output:
        survey=f"{DATA}/survey.json",
        order=f"{DATA}/order.json",
    log:
        f"{LOGS}/survey/{{dataset}}.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=grown(1000),
        runtime=grown(10, 0.001, source_mb),
    params:
        # The user's paths are no inputs, because Snakemake would read braces as wildcards.
        request=lambda wildcards: PLAN.sources[wildcards.dataset].request,
        files=lambda wildcards: PLAN.sources[wildcards.dataset].stamp,
        order=lambda wildcards: KEYS[wildcards.dataset],
        options=entry("lag", "periodic"),
        code=code_digest("analyze/survey.py"),
    script:
        "../scripts/analyze/survey.py"


rule featurize:
    """One file's features. The key covers the file, the options and the code."""
    input:
        simulated_folders,
        # Ancient, so that a new file in the survey does not redo the others.
        survey=ancient(f"{DATA}/survey.json"),
        order=ancient(f"{DATA}/order.json"),
    output:
        features=f"{DATA}/features/{{key}}.npy",
        record=f"{DATA}/features/{{key}}.npz",
    log:
        f"{LOGS}/featurize/{{dataset}}-{{key}}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=grown(1000, 0.02, source_mb),
        runtime=grown(10, 0.02, source_mb),
    script:
        "../scripts/analyze/featurize.py"


rule assemble_runs:
    """Join pieces into runs, and cut them at every gap."""
    input:
        survey=f"{DATA}/survey.json",
        features=per_file(f"{DATA}/features/{{key}}.npy"),
        records=per_file(f"{DATA}/features/{{key}}.npz"),
    output:
        index=f"{DATA}/runs.json",
        checksums=f"{DATA}/checksums.json",
    log:
        f"{LOGS}/assemble/{{dataset}}.log",
    wildcard_constraints:
        dataset=among(PLAN.sources),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=grown(1000),
        runtime=grown(5),
    params:
        request=lambda wildcards: PLAN.sources[wildcards.dataset].request,
        options=entry("lag", "periodic"),
        code=code_digest("analyze/assemble_runs.py"),
    script:
        "../scripts/analyze/assemble_runs.py"
