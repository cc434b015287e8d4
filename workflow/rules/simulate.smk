# Data from the model systems.


rule simulate_langevin:
    """One run to fit and an independent one to score."""
    output:
        index=f"{DATA}/runs.json",
        train=f"{DATA}/train.npy",
        test=f"{DATA}/test.npy",
    log:
        f"{LOGS}/simulate/{{dataset}}.log",
    wildcard_constraints:
        dataset=among(SETTINGS["langevin"]),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=grown(1000),
        runtime=grown(10),
    params:
        system=entry("potential", "beta", "alpha", "wells", "domain"),
        sampling=entry("lag", "step", "pairs", "test_pairs"),
        seed=SETTINGS["seed"],
        code=code_digest("paper/simulate_langevin.py"),
    script:
        "../scripts/paper/simulate_langevin.py"


rule reference_spectrum:
    """The exact eigenvalues, and the potential on a grid."""
    output:
        f"{DATA}/reference.npz",
    log:
        f"{LOGS}/reference/{{dataset}}.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=grown(1500),
        runtime=grown(5),
    params:
        system=entry("potential", "beta", "alpha", "wells", "domain"),
        solver=entry("lag", "grid", "n_components"),
        code=code_digest("paper/reference_spectrum.py"),
    script:
        "../scripts/paper/reference_spectrum.py"


rule simulate_flow:
    """Particles and discs of dye, carried by the Bickley jet."""
    output:
        particles=f"{DATA}/particles.npz",
        flow=f"{FIGURE}-flow.npz",
    log:
        f"{LOGS}/simulate/{{dataset}}-flow.log",
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=grown(1000),
        runtime=grown(5),
    params:
        flow=entry("particles", "step", "lag", "snapshots"),
        seed=SETTINGS["seed"],
        code=code_digest("paper/simulate_flow.py"),
    script:
        "../scripts/paper/simulate_flow.py"


rule simulate_stand_in:
    """One run of a C-alpha folding model, in the DESRES layout."""
    output:
        folder=directory(PLAN.stand_in_folder("{model}", "{run}")),
        native_fraction=f"{PLAN.stand_in_folder('{model}', '{run}')}.native.npy",
    log:
        f"{LOGS}/simulate/{{model}}_stand_in-{{run}}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=grown(1000),
        runtime=grown(20),
    params:
        simulation=lambda wildcards: PLAN.simulation(wildcards.model),
        code=code_digest("paper/simulate_stand_in.py"),
    script:
        "../scripts/paper/simulate_stand_in.py"
