# The paper's tables, its claims, and the report that shows everything.


rule tabulate:
    """Run times and accuracy, as CSV, Markdown and LaTeX."""
    input:
        records=lambda wildcards: fit_records(TABLE_ROWS[wildcards.table]),
        details=lambda wildcards: expand(
            TABLE_DETAILS[wildcards.table], dataset=TABLE_ROWS[wildcards.table]
        ),
    output:
        csv=report(
            f"{OUT}tables/{{table}}.csv",
            caption="../report/table.rst",
            category="Tables",
            labels=table_labels,
        ),
        markdown=f"{OUT}tables/{{table}}.md",
        latex=f"{OUT}tables/{{table}}.tex",
    log:
        f"{LOGS}/tables/{{table}}.log",
    wildcard_constraints:
        table=among(TABLE_ROWS),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=grown(600),
        runtime=grown(5),
    params:
        titles=lambda wildcards: [title_of(name) for name in TABLE_ROWS[wildcards.table]],
        bases=list(METHODS.values()),
        caption=lambda wildcards: CAPTIONS[wildcards.table],
        code=code_digest("paper/tabulate_fits.py"),
    script:
        "../scripts/paper/tabulate_fits.py"


rule check_claims:
    """Each claim of the paper against our numbers."""
    input:
        figures=figure_files("npz"),
        records=fit_records([*SETTINGS["langevin"], *PLAN.proteins]),
    output:
        report(
            f"{OUT}tables/claims.csv",
            caption="../report/table.rst",
            category="Tables",
            labels=table_labels,
        ),
    log:
        f"{LOGS}/tables/claims.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=grown(600),
        runtime=grown(5),
    params:
        delivered=[name for name, entry in PLAN.proteins.items() if entry["folder"]],
        caption=lambda wildcards: CAPTIONS["claims"],
        code=code_digest("paper/check_claims.py"),
    script:
        "../scripts/paper/check_claims.py"


rule paper_report:
    """Every figure and table in the paper's order, with a record of how they were made."""
    input:
        figures=figure_files("png"),
        printable=figure_files("pdf"),
        tables=[f"{OUT}tables/{name}.csv" for kind, name in contents() if kind == "table"],
        claims=f"{OUT}tables/claims.csv",
        checksums=expand(f"{DATA}/checksums.json", dataset=PLAN.proteins),
        indexes=expand(f"{DATA}/runs.json", dataset=PLAN.proteins),
    output:
        page=f"{OUT}report.html" if PLAN.systems else f"{OUT}paper.html",
        provenance=f"{OUT}provenance.json",
    log:
        f"{LOGS}/report.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=grown(600),
        runtime=grown(5),
    params:
        settings=lambda wildcards: SETTINGS | {"analyses": {}},
        numbers=lambda wildcards: list(numbered_contents().items()),
        titles=lambda wildcards: {name: title_of(name) for name in PLAN.systems},
        captions=lambda wildcards: CAPTIONS,
        code=code_digest("paper/paper_report.py", "paper/paper.html", "drawing/base.html"),
    script:
        "../scripts/paper/paper_report.py"
