# The numbers behind each figure, and the figures.


rule evaluate_langevin:
    """The numbers of one figure of a Langevin system."""
    input:
        index=f"{DATA}/runs.json",
        reference=f"{DATA}/reference.npz",
        models=lambda wildcards: [
            f"{OUT}models/{wildcards.dataset}/{name}.npz" for name in MODELS_SHOWN[wildcards.kind]
        ],
        further=further_spectra,
    output:
        f"{FIGURE}-{{kind}}.npz",
    log:
        f"{LOGS}/evaluate/{{dataset}}-{{kind}}.log",
    wildcard_constraints:
        kind=among(MODELS_SHOWN),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=grown(1000, 2),
        runtime=grown(5),
    params:
        system=entry("potential", "beta", "alpha", "wells", "domain"),
        code=code_digest("paper/evaluate_langevin.py"),
    script:
        "../scripts/paper/evaluate_langevin.py"


rule evaluate_folding:
    """Folded and unfolded frames by each method, with their contacts and structures."""
    input:
        survey=f"{DATA}/survey.json",
        index=f"{DATA}/runs.json",
        models=[f"{MODELS}/{method}.npz" for method in METHODS],
        native_fractions=stand_in_fractions,
    output:
        states=f"{FIGURE}-folding_states.npz",
        trace=f"{FIGURE}-folding_trace.npz",
        folded=f"{OUT}structures/{{dataset}}-folded.pdb",
        unfolded=f"{OUT}structures/{{dataset}}-unfolded.pdb",
    log:
        f"{LOGS}/evaluate/{{dataset}}-folding.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=grown(1500),
        runtime=grown(10),
    params:
        cutoffs=entry("contact_cutoff", "c_alpha_cutoff"),
        stand_in=lambda wildcards: SETTINGS["stand_ins"].get(
            PLAN.proteins[wildcards.dataset]["stand_in"]
        ),
        code=code_digest("paper/evaluate_folding.py"),
    script:
        "../scripts/paper/evaluate_folding.py"


rule evaluate_folding_spread:
    """The ensemble's second eigenfunction along time."""
    input:
        index=f"{DATA}/runs.json",
        ensemble=f"{MODELS}/ensemble.npz",
        trace=f"{FIGURE}-folding_trace.npz",
    output:
        f"{FIGURE}-folding_spread.npz",
    log:
        f"{LOGS}/evaluate/{{dataset}}-folding_spread.log",
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=grown(1000, 2),
        runtime=grown(10),
    params:
        code=code_digest("paper/evaluate_folding_spread.py"),
    script:
        "../scripts/paper/evaluate_folding_spread.py"


rule draw:
    """One figure, from its numbers alone."""
    input:
        f"{FIGURE}-{{kind}}.npz",
    output:
        png=report(
            f"{FIGURE}-{{kind}}.png",
            caption="../report/figure.rst",
            category="Figures",
            labels=figure_labels,
        ),
        pdf=f"{FIGURE}-{{kind}}.pdf",
    log:
        f"{LOGS}/draw/{{dataset}}-{{kind}}.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=grown(600),
        runtime=grown(5),
    params:
        title=lambda wildcards: title_of(wildcards.dataset),
        letters=lambda wildcards: place_in_paper(wildcards.dataset, wildcards.kind).get("letters"),
        caption=lambda wildcards: CAPTIONS[wildcards.kind],
        code=code_digest("paper/draw.py", "drawing/style.mplstyle"),
    script:
        "../scripts/paper/draw.py"
