# The checked settings, the folders, and what rules share.

import sys
from dataclasses import asdict
from pathlib import Path

from ranndy.errors import InputError
from ranndy_app.storage.records import read_json
from ranndy_app.storage.fingerprints import code_digest
from ranndy_app.storage.folders import Content, claim
from ranndy_app.launch.job import earlier_refusal
from ranndy_app.launch.plan import DONE, REQUEST, Plan
from ranndy_app.launch.runner import ERROR, name_interpreter_plainly
from ranndy_app.launch.settings import load_settings, read_config
from ranndy_app.locations import PACKAGE

try:
    for file in workflow.configfiles:
        read_config(file)  # which refuses what Snakemake's reader has passed over
    SETTINGS = load_settings(config)
    PLAN = Plan(SETTINGS)
    STAMPS = {name: source.stamp for name, source in PLAN.sources.items()}
    BATCHES = {name: source.batches for name, source in PLAN.sources.items()}
except InputError as error:
    sys.exit(f"{ERROR}{error}")

name_interpreter_plainly()

ENVIRONMENT = "../../envs/environment.yaml"
LEAST_BYTES_PER_FRAME = 4
HOW_LONG = "At the paper's sizes, a first run may take 10 to 20 minutes on two cores."
OUT = PLAN.results
DATA = f"{OUT}data/{{dataset}}"
MODELS = f"{OUT}models/{{dataset}}"
FIGURE = f"{OUT}figures/{{dataset}}"
LOGS = f"{OUT}logs"
ANALYSIS = OUT if SETTINGS["flat"] else f"{OUT}analyses/{{dataset}}/"
REQUESTED = [REQUEST for file in workflow.configfiles if Path(file).match(REQUEST)]
TARGETS = expand(ANALYSIS + (DONE if REQUESTED else "report.html"), dataset=SETTINGS["analyses"])
if PLAN.systems:
    TARGETS.append(f"{OUT}report.html")


wildcard_constraints:
    dataset=r"\w+",
    files=r"\d+-\d+",
    kind="[a-z_]+",
    model="hairpin|fold",
    run=r"\d+",
    runs=r"\d+-\d+",
    members=r"\d+-\d+",


onstart:
    try:
        single = Content.SETS if SETTINGS["sets"] else Content.ANALYSIS
        claim(Path(SETTINGS["results"]), single if SETTINGS["flat"] else Content.WORKFLOW)
    except InputError as error:
        sys.exit(f"{ERROR}{error}")
    if SETTINGS["paper"]:
        logger.info(HOW_LONG)


def among(names):
    """A wildcard constraint. With no names it matches nothing."""
    return "|".join(names) or "(?!)"


def dataset_of(wildcards):
    """A flat analysis has no wildcard, since it is the only one."""
    return wildcards.get("dataset") or next(iter(SETTINGS["analyses"]))


def flow_of(wildcards):
    return SETTINGS["sets"][wildcards.get("dataset") or next(iter(SETTINGS["sets"]))]


def data_file(name):
    return lambda wildcards: f"{OUT}data/{dataset_of(wildcards)}/{name}"


def entry(*keys):
    """Only the named settings of the data set, so that a change to others reruns nothing."""
    entries = PLAN.systems | SETTINGS["analyses"]
    return lambda wildcards: {key: entries[dataset_of(wildcards)].get(key) for key in keys}


def grown(base, per_unit=0, units=None, most=float("inf")):
    """A resource that follows a size, by default the inputs' in MB, and doubles on each retry.

    Snakemake retries a job whatever its error, so this is also where a refusal ends the run.
    """

    def amount(wildcards, input, attempt, rulename):
        if attempt > 1 and (refusal := earlier_refusal(rulename, wildcards)):
            raise WorkflowError(f"The input was refused, so it is not tried again: {refusal}")
        size = (units(wildcards) if units else input.size_mb) if per_unit else 0
        return round(min(base + per_unit * size, most) * 2 ** (attempt - 1))

    return amount


def stored_mb(wildcards):
    """The size of a data set's arrays. Snakemake asks again once they have been made."""
    arrays = Path(data_file("")(wildcards)).rglob("*.npy")
    return sum(array.stat().st_size for array in arrays) / 1e6


def stored_frames(wildcards):
    """In millions. With few features, memory follows these and not the size of the files."""
    survey = Path(data_file("survey.json")(wildcards))
    if batches(wildcards) and survey.exists():
        return sum(read_json(survey)["n_frames"]) / 1e6
    return PLAN.sources[dataset_of(wildcards)].megabytes() / LEAST_BYTES_PER_FRAME


def source_mb(wildcards):
    return PLAN.sources[wildcards.dataset].megabytes(wildcards.get("files"))


def simulated_folders(wildcards):
    return PLAN.sources[wildcards.dataset].simulated


def all_options(wildcards):
    return asdict(PLAN.sources[dataset_of(wildcards)].options)


def reading_options(wildcards):
    return asdict(PLAN.sources[dataset_of(wildcards)].options.before_the_model)


def stamp(wildcards):
    return STAMPS[dataset_of(wildcards)]


def batches(wildcards):
    return [
        data_file(f"batches/{files}.txt")(wildcards) for files in BATCHES[dataset_of(wildcards)]
    ]
