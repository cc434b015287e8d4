# A user's own data: from features to results, and the report.


rule analyze:
    """The model, its states and the report. Also writes projections/, states/ and structures/."""
    input:
        survey=shared_survey,
        batches=batches,
    output:
        page=report(f"{ANALYSIS}report.html", caption="../report/analysis.rst", category="Analyses"),
        summary=f"{ANALYSIS}summary.json",
        model=f"{ANALYSIS}model.npz",
        numbers=f"{ANALYSIS}figures/numbers.npz",
        # Files in these folders are no outputs: Snakemake would delete a user's files beside them.
        listing=f"{ANALYSIS}projections/files.csv",
    log:
        f"{ANALYSIS}logs/analyze.log",
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        mem_mb=grown(2000, 60, stored_frames),
        runtime=grown(15, 0.01, stored_mb),
    params:
        request=request,
        # A changed bias file leaves the survey as it was.
        files=stamp,
        options=lambda wildcards: {
            "seed": SETTINGS["seed"],
            "network": SETTINGS["network"],
            **SETTINGS["analyses"][dataset_of(wildcards)],
        },
        data=data_file(""),
        reader=READER,
        code=code_digest(
            "analyze/analyze.py",
            "analysis/pages/analysis.html",
            "analysis/pages/base.html",
            "plots/style.mplstyle",
        ),
    script:
        "../scripts/analyze/analyze.py"
