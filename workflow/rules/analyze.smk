# A user's own data: basis, moments per file, solve, kinetics, report.


rule choose_basis:
    """Choose the lag, if none is given, and the basis."""
    input:
        index=data_file("runs.json"),
    output:
        model=f"{ANALYSIS}work/basis.npz",
        warnings=f"{ANALYSIS}work/basis.json",
    log:
        f"{ANALYSIS}logs/choose_basis.log",
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        mem_mb=grown(1200, 6, stored_mb, most=3000),
        runtime=grown(10, 0.002, stored_mb),
    params:
        options=entry("n_components", "basis"),
        basis=basis_settings,
        seed=SETTINGS["seed"],
        code=code_digest("analyze/choose_basis.py"),
    script:
        "../scripts/analyze/choose_basis.py"


rule moments:
    """The moments of the pairs that start in one file."""
    input:
        index=data_file("runs.json"),
        model=f"{ANALYSIS}work/basis.npz",
        features=lambda wildcards: data_file(f"features/{wildcards.key}.npy")(wildcards),
    output:
        temp(f"{ANALYSIS}work/moments-{{key}}.npz"),
    log:
        f"{ANALYSIS}logs/moments/{{key}}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=grown(1200),
        runtime=grown(5, 0.002),
    params:
        code=code_digest("analyze/moments.py"),
    script:
        "../scripts/analyze/moments.py"


rule solve:
    """Merge the moments, solve, and project every frame."""
    input:
        index=data_file("runs.json"),
        model=f"{ANALYSIS}work/basis.npz",
        moments=per_file(f"{ANALYSIS}work/moments-{{key}}.npz"),
    output:
        model=f"{ANALYSIS}model.npz",
        coordinates=f"{ANALYSIS}work/coordinates.npy",
        warnings=f"{ANALYSIS}work/solve.json",
    log:
        f"{ANALYSIS}logs/solve.log",
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        mem_mb=grown(1200, 0.05, stored_mb),
        runtime=grown(5, 0.002, stored_mb),
    params:
        options=entry("n_components"),
        code=code_digest("analyze/solve.py"),
    script:
        "../scripts/analyze/solve.py"


rule kinetics:
    """States, checks and the verdict. Also writes projections/, states/ and structures/."""
    input:
        survey=data_file("survey.json"),
        index=data_file("runs.json"),
        checksums=data_file("checksums.json"),
        model=f"{ANALYSIS}model.npz",
        coordinates=f"{ANALYSIS}work/coordinates.npy",
        warnings=[f"{ANALYSIS}work/basis.json", f"{ANALYSIS}work/solve.json"],
    output:
        summary=f"{ANALYSIS}summary.json",
        numbers=f"{ANALYSIS}figures/numbers.npz",
        # Files in these folders are no outputs: Snakemake would delete a user's files beside them.
        listing=f"{ANALYSIS}projections/files.csv",
    log:
        f"{ANALYSIS}logs/kinetics.log",
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=grown(1200, 10),
        runtime=grown(10, 0.05),
    params:
        options=entry("n_states"),
        settings=lambda wildcards: {
            "seed": SETTINGS["seed"],
            **SETTINGS["analyses"][dataset_of(wildcards)],
        },
        code=code_digest("analyze/kinetics.py"),
    script:
        "../scripts/analyze/kinetics.py"


rule analysis_report:
    """The page that a person reads, and its figures."""
    input:
        summary=f"{ANALYSIS}summary.json",
        numbers=f"{ANALYSIS}figures/numbers.npz",
    output:
        report(f"{ANALYSIS}report.html", caption="../report/analysis.rst", category="Analyses"),
    log:
        f"{ANALYSIS}logs/report.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=grown(600),
        runtime=grown(5),
    params:
        code=code_digest(
            "analyze/analysis_report.py",
            "analysis/pages/analysis.html",
            "analysis/pages/base.html",
            "plots/style.mplstyle",
        ),
    script:
        "../scripts/analyze/analysis_report.py"
