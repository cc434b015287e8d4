# The paper's models.

from ranndy_app.reading.potentials import table_stamp


rule fit:
    """RaNNDy and the VAMPnet, timed in turns with the cores to themselves, and scored."""
    input:
        index=f"{DATA}/runs.json",
        test=test_run,
    output:
        models=[f"{MODELS}/ranndy.npz", f"{MODELS}/vampnet.npz"],
        records=[f"{MODELS}/ranndy.json", f"{MODELS}/vampnet.json"],
    log:
        f"{LOGS}/fit/{{dataset}}-turns.log",
    wildcard_constraints:
        dataset=among([*SETTINGS["langevin"], *PLAN.proteins]),
    conda:
        ENVIRONMENT
    threads: lambda wildcards: SETTINGS["timed_threads"] or workflow.cores
    resources:
        mem_mb=grown(2000, 8, stored_mb),
        runtime=grown(30, 0.3, stored_mb),
    params:
        network=SETTINGS["network"],
        trainings=RIVALS,
        turns=SETTINGS["timed_turns"],
        options=entry("n_components"),
        seed=SETTINGS["seed"],
        code=code_digest("paper/fit.py"),
    script:
        "../scripts/paper/fit.py"


rule fit_optimal:
    """The same for the optimal basis, in one turn, since no claim rests on its time."""
    input:
        index=f"{DATA}/runs.json",
        test=test_run,
    output:
        models=[f"{MODELS}/optimal.npz"],
        records=[f"{MODELS}/optimal.json"],
    log:
        f"{LOGS}/fit/{{dataset}}-optimal.log",
    wildcard_constraints:
        dataset=among([*SETTINGS["langevin"], *PLAN.proteins]),
    conda:
        ENVIRONMENT
    threads: lambda wildcards: SETTINGS["timed_threads"] or workflow.cores
    resources:
        mem_mb=grown(2000, 8, stored_mb),
        runtime=grown(20, 0.1, stored_mb),
    params:
        network=SETTINGS["network"],
        trainings={"optimal": SETTINGS["optimal_basis"]},
        turns=1,
        options=entry("n_components"),
        seed=SETTINGS["seed"],
        code=code_digest("paper/fit.py"),
    script:
        "../scripts/paper/fit.py"


rule fit_further:
    """RaNNDy, and the VAMPnet where it is wanted, on more runs of a Langevin system."""
    output:
        f"{MODELS}/spectra-{{runs}}.npz",
    log:
        f"{LOGS}/fit/{{dataset}}-further-{{runs}}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=grown(2000),
        runtime=grown(20),
    params:
        system=entry("potential", "beta", "alpha", "wells", "domain"),
        options=entry("lag", "step", "pairs", "n_components"),
        network=SETTINGS["network"],
        trainings=further_rivals,
        seed=SETTINGS["seed"],
        code=code_digest("paper/fit_further.py"),
    script:
        "../scripts/paper/fit_further.py"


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
        batches=member_batches(),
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
        system=entry("potential", "domain", "mass", "periodic", "points", "n_components"),
        table=lambda wildcards: table_stamp(SETTINGS["quantum"][wildcards.dataset]["potential"]),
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
