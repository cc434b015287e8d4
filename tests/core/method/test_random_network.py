import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import kurtosis, norm

from ranndy import InputError, RandomNetwork

POINTS = np.random.default_rng(0).normal([1, -20, 3], [0.5, 4, 1], size=(30, 3))


def central_difference(function, h=1e-5):
    return np.stack(
        [(function(POINTS + s) - function(POINTS - s)) / (2 * h) for s in h * np.eye(3)], -1
    )


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    widths=st.lists(st.integers(1, 6), min_size=1, max_size=3),
    activation=st.sampled_from(["tanh", "sigmoid", "gelu", "cosine"]),
    direct_link=st.booleans(),
    periodic=st.sampled_from([None, {1: 7.0}, {2: 3.0, 0: 5.0}]),
)
def test_derivatives_equal_finite_differences(widths, activation, direct_link, periodic):
    options = {"activation": activation, "direct_link": direct_link, "periodic": periodic}
    network = RandomNetwork(widths, random_state=0, **options).fit(POINTS)
    hessian = network.hessian(POINTS)
    assert np.allclose(network.gradient(POINTS), central_difference(network.transform), atol=1e-6)
    assert np.allclose(hessian, central_difference(network.gradient), atol=1e-5)
    laplacian = network.network_.derivatives(POINTS, "laplacian").second
    assert np.allclose(laplacian, np.trace(hessian, axis1=2, axis2=3))


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("tanh", np.tanh),
        ("sigmoid", lambda z: 1 / (1 + np.exp(-z))),
        ("relu", lambda z: z * (z > 0)),
        ("gelu", lambda z: z * norm.cdf(z)),
        ("cosine", np.cos),
    ],
)
def test_activations_follow_their_formulas(name, formula):
    network = RandomNetwork((5,), activation=name, random_state=0).fit(POINTS)
    (layer,), scaled = network.network_.layers, (POINTS - POINTS.mean(0)) / POINTS.std(0)
    assert np.allclose(network.transform(POINTS), formula(scaled @ layer.weights + layer.biases))


@pytest.mark.parametrize(("name", "excess"), [("normal", 0), ("uniform", -1.2), ("laplace", 3)])
def test_weights_have_the_requested_distribution(name, excess):
    options = {"weight_distribution": name, "bias_distribution": name}
    network = RandomNetwork((25, 20_000), weight_scale=2, bias_scale=3, random_state=0, **options)
    layer = network.fit(POINTS).network_.layers[1]
    assert (layer.weights.std(), layer.biases.std()) == pytest.approx((2 / 5, 3), rel=0.03)
    assert kurtosis(layer.weights.ravel()) == pytest.approx(excess, abs=0.15)


def test_units_and_whole_periods_do_not_matter():
    network = RandomNetwork((8,), periodic={0: 2.0}, random_state=0)
    expected = network.fit(POINTS).transform(POINTS)
    changed = POINTS * [1, 1e6, 1e-9] + [6, 1e8, 0]
    assert np.allclose(network.fit(changed).transform(changed), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"activation": "swish"}, "Choose one of"),
        ({"widths": 8}, "one width per layer"),
        ({"widths": (0,)}, "at least 1"),
        ({"widths": ()}, "direct_link"),
        ({"periodic": {3: 1.0}}, "columns from 0 to 2"),
        ({"periodic": {0: -1.0}}, "positive"),
        ({"weight_scale": 0}, "positive"),
        ({"widths": (10**7, 10**7)}, "TB of memory.*smaller widths"),
    ],
)
def test_bad_options_name_the_remedy(options, message):
    with pytest.raises(InputError, match=message):
        RandomNetwork(**options).fit(POINTS)


def test_relu_has_no_derivatives():
    with pytest.raises(InputError, match="not smooth"):
        RandomNetwork((4,), activation="relu").fit(POINTS).gradient(POINTS)
