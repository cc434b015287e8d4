"""A program written against release 0.1.0, using all that its manual shows."""

import tempfile
from pathlib import Path

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import ranndy
from ranndy import kinetics
from ranndy.systems.langevin import Langevin
from stand_ins.folding import simulate_folding

rng = np.random.default_rng(0)
runs = [(rng.random((6000, 1)) < 0.01).cumsum(0) % 2 + rng.normal(0, 0.1, (6000, 2)) for _ in "ab"]
small = ranndy.RandomNetwork(widths=(24,), activation="tanh", weight_scale=1.0, bias_scale=1.0)

model = ranndy.Koopman(lag=10, n_components=3, basis="auto", random_state=0).fit(runs)
assert abs(model.timescales_[0] / 49.5 - 1) < 0.3
assert np.isclose(model.timescales_[0], -10 / np.log(model.eigenvalues_[1]))
assert abs(model.score(runs[1]) - 1.67) < 0.1
assert model.transform(runs[0]).shape == (6000, 3)
assert model.eigenvalue_intervals(level=0.95).shape == (3, 2)
assert model.timescale_intervals().shape == (2, 2)
assert model.eigenfunction_bands(runs[0]).shape == (6000, 3, 2)
assert {"kind", "rank", "rank_cut", "score"} <= set(model.basis_.choice_)
assert len(model.basis_.trials_) >= 1
assert model.basis_.held_out_values_.shape == model.basis_.fitted_values_.shape == (2,)
assert (model.seed_, model.rank_ >= 3, model.block_length_ > 0) == (0, True, True)
assert cross_val_score(clone(model).set_params(basis=small), runs[0], cv=2).min() > 1.4

for basis in (
    ranndy.AutoBasis(periodic={0: 2 * np.pi}, max_pairs=5000),
    ranndy.RandomNetwork(widths=(), direct_link=True),
    ranndy.OptimalBasis((8,), max_iterations=20),
    ranndy.VAMPnet((8,), epochs=20, learning_rate=0.01),
):
    paired = ranndy.Koopman(lag=10, n_components=2, basis=basis, random_state=0)
    assert paired.fit(runs[0][:-10], Y=runs[0][10:]).eigenvalues_[1] > 0.7
assert len(paired.basis_.learning_curve_) == 20
assert clone(small).fit(runs[0]).hessian(runs[0][:5]).shape == (5, 24, 2, 2)

projection = kinetics.project(model, runs)
states = kinetics.metastable_states(projection, n_states=None)
assert (projection.n_slow, len(projection.runs), states.n_states) == (1, 2, 2)
assert np.allclose(states.populations, 0.5, atol=0.15)
assert abs(states.passage_times[0, 1] / 100 - 1) < 0.4
assert 80 < states.transition_counts.sum() < 160
assert [len(labels) for labels in states.labels] == [6000, 6000]
memberships = model.transform(runs[0])[:, :2] @ states.matrix
assert np.mean(memberships.argmax(axis=1) == states.labels[0]) > 0.99
run, frame = states.representatives[1][0]
assert states.labels[run][frame] == 1
implied = kinetics.implied_timescales(projection, [5, 10, 20], level=0.9)
assert implied.timescales.shape == implied.intervals.shape[:2] == (3, 2)
test = kinetics.chapman_kolmogorov(projection, states, [1, 2, 4], level=0.95)
assert list(test.lags) == [10, 20, 40]
assert test.predicted.shape == test.observed.shape == test.half_widths.shape == (3, 2, 2)
assert [(f.code, f.message) for f in kinetics.verdict(projection, states, implied, test)] == []
assert kinetics.free_energy_surface(projection, modes=(1, 2), bins=20).energy.shape == (20, 20)
assert abs(kinetics.driving_features(model, runs, labels=["left", "right"])[0][0][1]) > 0.9
assert 1 <= kinetics.suggest_lag(runs, periodic=None, random_state=0) <= 64

points = np.array([[0.0, 0.0], [0.5, 0.5]])
assert np.divide(*model.stationary_density(points, runs)[::-1]) < 0.1
assert model.density_eigenfunctions(points, runs).shape == (2, 3)
driven = ranndy.Koopman(lag=10, basis=small, reversible=False, random_state=0).fit(runs)
assert abs(driven.density_ratios(runs[0])[:, 0].mean() - 1) < 0.1
flow = ranndy.ForwardBackward(n_components=2, basis=small).fit(runs[0][:-10], runs[0][10:])
assert flow.singular_values_[1] > 0.7
assert flow.transform_left(runs[0]).shape == (6000, 2)

levels = ranndy.Schrodinger(potential=lambda x: x[:, 0] ** 2 / 2, n_components=2, random_state=0)
assert np.allclose(levels.fit(rng.uniform(-5, 5, (400, 1))).eigenvalues_, [0.5, 1.5], atol=1e-3)
generator = ranndy.Generator(diffusion=0.25, n_components=2, basis=small, random_state=0)
assert abs(generator.fit(rng.normal(0, 0.5, size=(5000, 1))).rates_[1] - 1) < 0.15
ensemble = ranndy.Ensemble(ranndy.Koopman(lag=10, basis=small), n_members=3).fit(runs)
assert ensemble.eigenvalues_std_[1] < 0.01
assert ensemble.transform_std(runs[0]).shape == ensemble.transform(runs[0]).shape

with tempfile.TemporaryDirectory() as folder:
    ranndy.save(model, Path(folder, "model.npz"))
    assert np.array_equal(ranndy.load(Path(folder, "model.npz")).eigenvalues_, model.eigenvalues_)

assert Langevin("triple_well", beta=1.7).simulate(50, 0.5, seed=0).shape == (50, 2)
hairpin = simulate_folding("hairpin", n_frames=5, steps_per_frame=10, temperature=1, seed=0)
assert ranndy.contact_distances(hairpin)[0].shape == (5, 28)
assert issubclass(ranndy.RankError, ranndy.InputError)
assert issubclass(ranndy.DataWarning, UserWarning)
assert Path(ranndy.snakefile()).is_file()
