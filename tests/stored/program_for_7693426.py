"""A program written against release 7693426, using what its manual added."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import ranndy
from ranndy import kinetics, plots
from stand_ins.folding import simulate_folding

rng = np.random.default_rng(0)
truth = (rng.random(6000) < 0.02).cumsum() % 2
table = pd.DataFrame({"x": truth + rng.normal(0, 0.1, 6000), "turn": rng.uniform(-180, 180, 6000)})
run, small = table.to_numpy(), ranndy.RandomNetwork((24,))


def agree(labels, exact):
    return abs(np.corrcoef(labels, exact)[0, 1]) > 0.98


def axes():
    return Figure().subplots()


options = {"lag": 2, "states": 2, "components": 3, "progress": False}
result = ranndy.analyze(table[:5000], columns=["x", 1], periodic={"turn": 360}, **options)
assert result.summary["headline"] in str(result)
assert len(result.summary["state_descriptions"]) == len(result.states.representatives) == 2
assert isinstance(result.model, ranndy.Koopman)
assert agree(result.states.labels[0], truth[:5000])
for plot in (plots.network, plots.free_energy, plots.implied_timescales):
    assert plot(result, ax := axes()) is ax
plots.trace(result, axes(), feature="x")
plots.histogram(result, axes(), feature="x")
plots.modes(result, axes(), mode=1)
plots.chapman_kolmogorov(result, axes(), stays=True)

pieces = ranndy.analyze([run[:3000], run[3000:]], pieces=True, dt="2ps", **options)
assert [len(labels) for labels in pieces.states.labels] == [6000]
assert abs(pieces.summary["timescales"][0] / 49 - 1) < 0.3

hairpin = simulate_folding("hairpin", n_frames=400, steps_per_frame=2500, temperature=1, seed=0)
folding = ranndy.analyze(hairpin, features="contacts", dt="1ps", **options)
plots.contact_map(folding, axes(), state=2, reference=1)
plots.structures(folding, axes(), state=1)
assert folding.assign(hairpin[:20], dt="1ps").modes[0].shape == (20, 3)

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    result.save(folder / "saved")
    new = ranndy.load(folder / "saved").assign(table[5000:][["turn", "x"]])
    assert (folder / "saved" / "report.html").is_file()
    assert new.modes[0].shape == (1000, 3)
    assert agree(new.labels[0], truth[5000:])

    # The levels are visited alike under a bias of log 4 kT on one, which so holds four fifths.
    bias = np.log(4) * truth
    thermal = {"temperature": 300, "energy_unit": "kJ/mol"}
    biased = ranndy.analyze(table.assign(V=2.494 * bias), bias="V", **thermal, progress=False)
    assert np.allclose(biased.summary["populations"], [0.8, 0.2], atol=0.08)
    assert (biased.summary["timescales"], biased.summary["bias"]["columns"]) == ([], ["V"])
    assert {"kT", "energy_unit", "effective_frames", "frames_left_out", "why_no_rates"} <= set(
        biased.summary["bias"]
    )
    for file, columns in (("frames.csv", table), ("bias.csv", pd.DataFrame({"V": bias}))):
        columns.rename_axis("time").to_csv(folder / file)
    apart = ranndy.analyze(
        folder / "frames.csv", bias="V", kT=1, bias_file=str(folder / "bias.csv"), progress=False
    )
    assert np.allclose(apart.summary["populations"], biased.summary["populations"], atol=0.01)

model = ranndy.Koopman(lag=2, n_components=3, basis=small, random_state=0).fit(table)
assert list(model.feature_names_in_) == ["x", "turn"]
assert list(model.get_feature_names_out()) == ["mode0", "mode1", "mode2"]
assert np.array_equal(model.transform(table[["turn", "x"]]), model.transform(table))
pipeline = make_pipeline(StandardScaler(), ranndy.Koopman(n_components=2, random_state=rng))
modes = pipeline.set_output(transform="pandas").fit_transform(table[100:])
assert (list(modes), modes.index[0]) == (["mode0", "mode1"], 100)
search = GridSearchCV(pipeline, {"koopman__basis": ["auto", small]}, cv=2).fit(table)
assert search.best_score_ > 1.8
classifier = make_pipeline(ranndy.Koopman(n_components=2, random_state=0), LogisticRegression())
assert classifier.fit(table, truth).score(table, truth) > 0.99
weighted = ranndy.Koopman(n_components=2, random_state=0).fit(table, sample_weight=np.exp(bias))
assert abs(np.average(weighted.transform(table)[:, 1], weights=np.exp(bias))) < 0.01

staged = ranndy.Koopman(lag=2, n_components=3, basis=small, random_state=0).fit_basis(run)
staged.solve(staged.moments(run), run)
assert np.allclose(staged.eigenvalues_, model.eigenvalues_)

projection = kinetics.project(staged, run)
states = kinetics.metastable_states(projection)
assert abs(states.relaxation.timescales[0] / 24.5 - 1) < 0.3
rates, intervals = states.network.rates()
assert intervals[0, 1, 0] < rates[0, 1] < intervals[0, 1, 1]
assert np.allclose(states.network.populations()[0], 0.5, atol=0.15)
assert np.allclose(states.network.committors(0, 1)[0], [0, 1])
assert len(states.network.pathways(0, 1)) == 1
test = kinetics.chapman_kolmogorov(projection, states)
assert kinetics.verdict(projection, states, states.relaxation, test) == []
surface = kinetics.free_energy_surface(projection, modes=(1, 2), weights=states.weights)
plots.free_energy(surface, axes())
plots.implied_timescales(kinetics.implied_timescales(projection), axes())
plots.chapman_kolmogorov(test, axes())
