# A user's own data: from features to results, and the report.

# Snakemake deletes a job's outputs before it starts. Those marked `update` it copies back after a
# failure, one by one. So for the command line, which names no target, the results are no outputs.
RESULT_FILES = {
    "page": report(
        update(f"{ANALYSIS}report.html"), caption="../report/analysis.rst", category="Analyses"
    ),
    "summary": update(f"{ANALYSIS}summary.json"),
    "model": update(f"{ANALYSIS}model.npz"),
    "numbers": update(f"{ANALYSIS}figures/numbers.npz"),
    "listing": update(f"{ANALYSIS}projections/files.csv"),
}
if REQUESTED:
    RESULT_FILES = {}


rule analyze:
    """The model, its states and the report. Also writes projections/, states/ and structures/."""
    input:
        survey=shared_survey,
        batches=batches,
    output:
        **RESULT_FILES,
        done=f"{ANALYSIS}{DONE}",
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
        config=lambda wildcards: REQUESTED,
        reader=READER,
        code=code_digest(
            "analyze/analyze.py",
            *(f"report/pages/{page.name}" for page in PACKAGE.glob("report/pages/*.html")),
            "drawing/base.html",
            "drawing/style.mplstyle",
        ),
    script:
        "../scripts/analyze/analyze.py"
