# What the paper shows, in which order, and what its rules look up.

from itertools import count

from ranndy_app.launch.settings import read_config
from ranndy_app.locations import SCRIPTS

METHODS = {"ranndy": "RaNNDy", "optimal": "Optimal basis", "vampnet": "VAMPnet"}
RIVALS = {"ranndy": {}, "vampnet": SETTINGS["vampnet"]}
MODELS_SHOWN = {
    "potential": [],
    "spectrum": ["ranndy", "vampnet"],
    "clusters": ["ranndy"],
    "ensemble": ["ensemble", "ranndy"],
}
TABLE_ROWS = {"run_times": list(SETTINGS["langevin"]), "proteins": list(PLAN.proteins)}
TABLE_DETAILS = {"run_times": f"{DATA}/reference.npz", "proteins": f"{FIGURE}-folding_trace.npz"}
CAPTIONS = read_config(SCRIPTS.parent / "report" / "captions.yaml")
PAPER_NUMBERS = read_config(SCRIPTS.parent / "report" / "paper_numbers.yaml")

# Of a workflow that is used from a git host, Snakemake fetches a script, but not what it imports.
if not Path(str(workflow.current_basedir)).is_dir():
    for module in (SCRIPTS / "paper").rglob("*.py"):
        workflow.source_path(str("../scripts" / module.relative_to(SCRIPTS)))


def contents():
    """(data set, figure) and ("table", name), in the paper's order."""
    langevin, proteins = SETTINGS["langevin"], PLAN.proteins
    return [
        *((name, kind) for name, entry in langevin.items() for kind in entry["figures"]),
        *([("table", "run_times")] if langevin else []),
        *((name, "levels") for name in SETTINGS["quantum"]),
        *((name, "folding_states") for name in proteins),
        *([("table", "proteins")] if proteins else []),
        *((name, "folding_trace") for name in proteins),
        *((name, "folding_spread") for name, entry in proteins.items() if entry["ensemble"]),
        *((name, kind) for name in SETTINGS["flows"] for kind in ("flow", "coherent_sets")),
    ]


def place_in_paper(name, kind):
    """A stand-in takes the place of its protein."""
    return PAPER_NUMBERS.get(PLAN.proteins.get(name, {}).get("key", name), {}).get(kind, {})


def numbered_contents():
    numbers, extra = {}, count(1)
    for name, kind in contents():
        number = place_in_paper(name, kind).get("number") or f"S{next(extra)}"
        numbers[name, kind] = f"{'Table' if name == 'table' else 'Figure'} {number}"
    return numbers


def title_of(dataset):
    return PLAN.systems[dataset]["title"] or dataset


def figure_labels(wildcards):
    number = numbered_contents().get((wildcards.dataset, wildcards.kind), "")
    return {"number": number, "system": title_of(wildcards.dataset), "figure": wildcards.kind}


def table_labels(wildcards):
    name = wildcards.get("table", "claims")
    return {"number": numbered_contents().get(("table", name), ""), "table": name}


def figure_files(suffix):
    return [f"{OUT}figures/{name}-{kind}.{suffix}" for name, kind in contents() if name != "table"]


def fit_records(datasets):
    return expand(f"{MODELS}/{{method}}.json", dataset=datasets, method=METHODS)


def member_batches():
    members, size = SETTINGS["ensemble"]["members"], SETTINGS["ensemble"]["batch"]
    return [f"{MODELS}/members-{k}-{min(k + size, members)}.npz" for k in range(0, members, size)]


def stand_in_fractions(wildcards):
    return [f"{folder}.native.npy" for folder in PLAN.sources[wildcards.dataset].simulated]


def test_run(wildcards):
    return [data_file("test.npy")(wildcards)] if wildcards.dataset in SETTINGS["langevin"] else []


def further_spectra(wildcards):
    """A job for each run that the VAMPnet is trained on, and one for all the others."""
    entry = SETTINGS["langevin"][wildcards.dataset]
    edges = [*range(1, entry["data_sets"] + 1), entry["ranndy_data_sets"]]
    spans = zip(edges, edges[1:]) if wildcards.kind == "spectrum" else []
    return [f"{OUT}models/{wildcards.dataset}/spectra-{a}-{b}.npz" for a, b in spans if a < b]


def further_rivals(wildcards):
    first = int(wildcards.runs.split("-")[0])
    with_vampnet = first < SETTINGS["langevin"][wildcards.dataset]["data_sets"]
    return RIVALS if with_vampnet else {"ranndy": {}}
