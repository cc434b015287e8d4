"""The default analysis on public data: five seeds each, beside deeptime's hidden Markov model."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import ranndy
from harness import Table, met
from ranndy_app.states.slow_models import runs_of

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SEEDS = range(5)
_OPES = {"bias": "opes.bias"}
# The options that the files need, and the unit of time to show, in ps.
RECORDINGS: dict[str, tuple[dict[str, Any], float]] = {
    "alanine-dipeptide": ({"dt": "1ps"}, 1),
    "alanine-short-runs": ({"dt": "1ps"}, 1),
    "octa-alanine": ({}, 1000),
    "tables/rnase-h-force.txt": ({"dt": "1ms"}, 1e9),
    "tables/asp7.csv": ({}, 1),
    "tables/enso.csv": ({}, 1),
    "tables/cylinder.csv": ({}, 1),
    "fret/kinsoft-training1": ({}, 1e12),
    "fret/kinsoft-level2": ({}, 1e12),
    "fret/ssb-hairpin": ({}, 1),
    "biased/alanine-opes/COLVAR": (
        _OPES | {"temperature": 300, "energy_unit": "kJ/mol", "columns": "d_*"},
        1,
    ),
    "biased/mueller-opes/COLVAR": (
        _OPES | {"kT": 1, "keep_bias": "pot,*wall", "columns": "p.x,p.y"},
        1,
    ),
}
# The number of states and the lag for deeptime.
GIVEN = {
    "alanine-dipeptide": (2, 10),
    "alanine-short-runs": (3, 5),
    "tables/rnase-h-force.txt": (3, 1),
}


def _hidden_markov_model(features: list[np.ndarray], count: int, lag: int) -> tuple[Any, Any]:
    """deeptime's, with the true number of states and a good lag given. Timescales in frames."""
    from deeptime.clustering import KMeans
    from deeptime.markov import hmm

    if features[0].shape[1] == 1:
        runs = [run[:, 0].astype(float) for run in features]
        start = hmm.init.gaussian.from_data(runs, count, reversible=True)
    else:
        centres = KMeans(75, fixed_seed=1).fit(np.concatenate(features)[::5]).fetch_model()
        runs = [centres.transform(run) for run in features]
        start = hmm.init.discrete.metastable_from_data(runs, count, lag)
    chain = hmm.MaximumLikelihoodHMM(start, lagtime=lag).fit(runs).fetch_model().transition_model
    return chain.timescales(), np.sort(chain.stationary_distribution)[::-1]


def _listed(values: Any, form: str) -> str:
    return ", ".join(format(value, form) for value in np.array(values, float))


def _rows(path: str) -> Iterator[list[str]]:
    options, unit = RECORDINGS[path]
    results = [ranndy.analyze(DATA / path, seed=seed, progress=False, **options) for seed in SEEDS]
    summary, counts = results[0].summary, [own.summary["n_states"] for own in results]
    verdicts = [tuple(finding["code"] for finding in own.summary["verdict"]) for own in results]
    same = len(set(counts)) == len(set(verdicts)) == 1
    times = _listed(np.array(summary["timescales"][:2], float) / unit, ".3g")
    doubts = "; ".join(", ".join(own) or "none" for own in dict.fromkeys(verdicts))
    steady = met(same or all("unsteady_states" in own for own in verdicts))
    yield [
        path,
        times,
        _listed(summary["populations"], ".3f"),
        _listed(counts, "g"),
        doubts,
        steady,
    ]
    if path in GIVEN and (stored := results[0]._stored):
        features = list(map(np.asarray, runs_of(stored.dataset)))
        timescales, populations = _hidden_markov_model(features, *GIVEN[path])
        yield ["deeptime", _listed(timescales[:2], ".3g"), _listed(populations, ".3f"), "", "", ""]


def tables() -> Iterator[Table]:
    if not DATA.is_dir():
        print(f"The recordings were skipped: {DATA} is missing.")
        return
    header = ["data", "timescales", "populations", "states by seed", "verdicts", "seeds agree"]
    yield "Public data", header, [row for path in RECORDINGS for row in _rows(path)]
