import numpy as np
import pytest

import ranndy
from processes import TRIPLE_WELL_EIGENVALUES, autoregressive, markov_chain, triple_well
from ranndy.bases import trained as objectives
from ranndy.bases.trained import energy_loss, parameters, score_and_gradient, transfer_loss
from ranndy.method.network import Layer
from ranndy.method.pairs import make_pairs

RUN = autoregressive(1500, 0.8, width=2)


def assert_gradient(function, array, gradient, h=1e-6):
    numeric = np.zeros_like(array)
    for index in np.ndindex(array.shape):
        array[index] += h
        above = function()
        array[index] -= 2 * h
        numeric[index] = (above - function()) / (2 * h)
        array[index] += h
    assert np.abs(gradient).max() > 1e-4
    assert np.allclose(gradient, numeric, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("activation", ["tanh", "sigmoid", "relu", "gelu", "cosine"])
def test_vampnet_gradient_equals_finite_differences(activation):
    rng, shapes = np.random.default_rng(0), [(2, 4), (4, 3), (3, 3)]
    layers = [
        Layer(rng.normal(size=shape), rng.normal(0.5, 0.2, shape[1]), name)
        for shape, name in zip(shapes, [activation, activation, "softmax"], strict=True)
    ]
    # A finite difference across a kink of relu is no derivative, so frames beside one are left out.
    first, second, _ = layers
    sums = np.hstack(
        [RUN @ first.weights + first.biases, first(RUN) @ second.weights + second.biases]
    )
    batch = make_pairs(RUN[np.abs(sums).min(axis=1) > 1e-3], None, 2).sample(np.asarray)
    for array, gradient in zip(
        parameters(layers), score_and_gradient(layers, batch)[1], strict=True
    ):
        assert_gradient(lambda: score_and_gradient(layers, batch)[0], array, gradient, h=1e-5)


@pytest.mark.parametrize("operator", ["reversible", "not reversible", "schrodinger"])
def test_trace_gradients_equal_finite_differences(operator):
    hidden = ranndy.RandomNetwork((6,), random_state=0)
    if operator == "schrodinger":
        model = ranndy.Schrodinger(
            "x**2 + y**2", n_components=1, basis=hidden, domain=[(-5, 5)] * 2
        )
        with pytest.warns(ranndy.DataWarning, match="may be off"):
            hamiltonian = model.fit(RUN[:200])._hamiltonian(RUN[:200])
        loss, whitening = energy_loss(model.basis_.network_, hamiltonian, "tanh")
    else:
        pairs, network = make_pairs(RUN, None, 1), hidden.fit(RUN).network_
        loss, whitening = transfer_loss(network, pairs, "tanh", reversible=operator == "reversible")
    weights = np.random.default_rng(1).normal(0, 0.3, (whitening.shape[1], 2))
    assert_gradient(lambda: loss(weights)[0], weights, loss(weights)[1])


def test_vamp2_stays_finite_when_outputs_lose_rank():
    x = np.column_stack([RUN[:, 0], RUN[:, 0], np.ones(len(RUN))])
    score, *gradients = objectives.vamp2(x[:-1], x[1:])
    assert score == pytest.approx(1 + np.corrcoef(x[:-1, 0], x[1:, 0])[0, 1] ** 2)
    assert np.isfinite(gradients).all()


def test_vampnet_with_more_outputs_than_states():
    states = markov_chain([[0.9, 0.1], [0.1, 0.9]], 5000)
    basis = ranndy.VAMPnet((8,), n_outputs=5, epochs=30, learning_rate=0.05)
    model = ranndy.Koopman(n_components=2, basis=basis, random_state=0).fit(states)
    assert np.isfinite(model.basis_.learning_curve_).all()
    assert model.eigenvalues_[1] == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize(
    "basis",
    [
        ranndy.OptimalBasis(),
        ranndy.VAMPnet((32, 32), epochs=150, learning_rate=0.01),
        ranndy.VAMPnet((32, 32), epochs=10, batch_size=1000, learning_rate=0.01),
    ],
)
def test_trained_bases_learn_the_triple_well(basis):
    model = ranndy.Koopman(n_components=3, basis=basis, random_state=0).fit(triple_well())
    curve = model.basis_.learning_curve_
    assert model.eigenvalues_ == pytest.approx(TRIPLE_WELL_EIGENVALUES, abs=0.03)
    assert curve[-1] > curve[0] + 0.05


def test_optimal_basis_minimizes_the_energy():
    points = np.random.default_rng(0).uniform(-5, 5, 1000)
    model = ranndy.Schrodinger("x**2 / 2", basis=ranndy.OptimalBasis(), random_state=0).fit(points)
    assert model.eigenvalues_ == pytest.approx([0.5, 1.5, 2.5, 3.5], abs=0.01)
    assert (np.diff(model.basis_.learning_curve_) <= 0).all()


def test_vampnet_needs_pairs():
    with pytest.raises(ranndy.InputError, match="time-lagged pairs"):
        ranndy.Schrodinger("x**2", basis=ranndy.VAMPnet()).fit(RUN[:, 0])
