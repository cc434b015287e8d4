# What the rules of the paper's fits and figures look up.

RIVALS = {"ranndy": {}, "vampnet": SETTINGS["vampnet"]}


def test_run(wildcards):
    return [data_file("test.npy")(wildcards)] if wildcards.dataset in SETTINGS["langevin"] else []


def timed_turns(wildcards):
    """A stand-in settles no claim, so one turn will do."""
    return 1 if PLAN.systems[wildcards.dataset].get("stand_in") else SETTINGS["timed_turns"]


def further_spectra(wildcards):
    count = SETTINGS["langevin"][wildcards.dataset]["data_sets"]
    runs = range(1, count) if wildcards.kind == "spectrum" else []
    return [f"{OUT}models/{wildcards.dataset}/spectrum-{run}.npz" for run in runs]
