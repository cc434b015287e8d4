# The paper's models.


rule fit:
    """One timed fit, with the cores to itself, and its held-out score."""
    input:
        index=f"{DATA}/runs.json",
        test=lambda wildcards: (
            [data_file("test.npy")(wildcards)] if wildcards.dataset in SETTINGS["langevin"] else []
        ),
    output:
        model=f"{MODELS}/{{method}}.npz",
        record=f"{MODELS}/{{method}}.json",
    log:
        f"{LOGS}/fit/{{dataset}}-{{method}}.log",
    wildcard_constraints:
        dataset=among([*SETTINGS["langevin"], *PLAN.proteins]),
    conda:
        ENVIRONMENT
    threads: lambda wildcards: SETTINGS["timed_threads"] or workflow.cores
    resources:
        mem_mb=grown(2000, 8, stored_mb),
        runtime=grown(20, 0.1, stored_mb),
    params:
        basis=basis_settings,
        options=entry("n_components"),
        seed=SETTINGS["seed"],
        code=code_digest("paper/fit.py"),
    script:
        "../scripts/paper/fit.py"


rule fit_members:
    """One batch of an ensemble's random networks."""
    input:
        index=f"{DATA}/runs.json",
    output:
        temp(f"{MODELS}/members-{{members}}.npz"),
    log:
        f"{LOGS}/ensemble/{{dataset}}-{{members}}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=grown(1500),
        runtime=grown(10, 0.05, stored_mb),
    params:
        network=SETTINGS["network"],
        options=entry("n_components"),
        seed=SETTINGS["seed"],
        code=code_digest("paper/fit_members.py"),
    script:
        "../scripts/paper/fit_members.py"


rule gather_ensemble:
    """Align the members of all batches."""
    input:
        index=f"{DATA}/runs.json",
        batches=[f"{MODELS}/members-{first}-{stop}.npz" for first, stop in PLAN.batches()],
    output:
        f"{MODELS}/ensemble.npz",
    log:
        f"{LOGS}/ensemble/{{dataset}}.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=grown(1000, 2),
        runtime=grown(5),
    params:
        code=code_digest("paper/gather_ensemble.py"),
    script:
        "../scripts/paper/gather_ensemble.py"


rule fit_quantum:
    """Levels and states on random points, beside the exact ones."""
    output:
        model=f"{MODELS}/schrodinger.npz",
        numbers=f"{FIGURE}-levels.npz",
    log:
        f"{LOGS}/fit/{{dataset}}-quantum.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=grown(1500),
        runtime=grown(10),
    params:
        network=SETTINGS["network"],
        system=entry("potential", "domain", "points", "n_components"),
        seed=SETTINGS["seed"],
        code=code_digest("paper/fit_quantum.py"),
    script:
        "../scripts/paper/fit_quantum.py"


rule fit_flow:
    """Singular functions and coherent sets."""
    input:
        f"{DATA}/particles.npz",
    output:
        model=f"{MODELS}/forward_backward.npz",
        sets=f"{FIGURE}-coherent_sets.npz",
        flow=f"{FIGURE}-flow.npz",
    log:
        f"{LOGS}/fit/{{dataset}}-flow.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=grown(1000),
        runtime=grown(5),
    params:
        network=SETTINGS["network"],
        options=entry("n_components"),
        seed=SETTINGS["seed"],
        code=code_digest("paper/fit_flow.py"),
    script:
        "../scripts/paper/fit_flow.py"
