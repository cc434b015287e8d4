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
        options=all_options,
        files=stamp,
        data=data_file(""),
        config=lambda wildcards: REQUESTED,
        code=code_digest(
            "analyze/analyze.py",
            *(f"report/pages/{page.name}" for page in PACKAGE.glob("report/pages/*.html")),
            "drawing/base.html",
            "drawing/style.mplstyle",
        ),
    script:
        "../scripts/analyze/analyze.py"
