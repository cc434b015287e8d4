"""The estimators in ordinary use with scikit-learn and pandas."""

import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import ranndy
from processes import autoregressive
from ranndy import DataWarning, Ensemble, InputError, Koopman, RandomNetwork, VAMPnet

RUN = 5 + 30 * np.hstack([autoregressive(3000, 0.9), autoregressive(3000, 0.2, seed=1)])
TABLE = pd.DataFrame(RUN, index=0.5 * np.arange(3000), columns=["slow", "fast"])
DIFFERENT = {
    "check_sample_weight_equivalence_on_dense_data": "rows are ordered in time",
    "check_fit1d": "a 1-D array is a run of one feature",
    "check_dtype_object": "all bad input is an InputError, never a TypeError",
    "check_n_features_in_after_fitting": "it is refused in other words",
    "check_estimators_empty_data_messages": "it is refused in other words",
}


def model(**settings):
    return Koopman(**{"n_components": 2, "random_state": 0} | settings)


@pytest.mark.filterwarnings("ignore")
def test_the_estimator_checks_pass():
    results = check_estimator(model(), on_fail=None)
    assert len(results) > 45
    assert {own["check_name"] for own in results if own["status"] == "failed"} == set(DIFFERENT)


class Derived(Koopman):
    def fit(self, X, Y=None):
        return super().fit(X, Y)


@pytest.mark.parametrize(
    "steps",
    [
        [StandardScaler(), model()],
        [StandardScaler(), model(), StandardScaler()],
        [PCA(1), model()],
        [model(), StandardScaler()],
        [make_pipeline(MinMaxScaler()), make_pipeline(Derived(n_components=2))],
        [StandardScaler(), Ensemble(model(), 2)],
    ],
)
def test_a_pipeline_refuses_later_frames(steps):
    with pytest.raises(InputError, match=r"pipeline\.fit\(run\)"):
        make_pipeline(*steps).fit(RUN[:-1:2], RUN[1::2])


def test_a_pipeline_fits_and_scores_one_run():
    pipeline = make_pipeline(StandardScaler(), model()).fit(RUN)
    assert pipeline[-1].eigenvalues_[1] == pytest.approx(0.9, abs=0.02)
    with pytest.raises(InputError, match="pipeline"):
        pipeline.score(RUN[:-1], RUN[1:])


@pytest.mark.parametrize("run", [RUN, RUN[:, 0], RUN[:, :1]])
def test_later_frames_are_Y_and_never_y(run):
    assert model().fit(run[:-1:2], run[1::2]).eigenvalues_[1] == pytest.approx(0.9, abs=0.03)
    with pytest.raises(InputError, match=r"model\.fit\(X, Y\)"):
        model().fit(run[:-1], y=run[1:])
    with pytest.raises(InputError, match=r"model\.fit\(X, Y\)"):
        model().fit([run[:-1]], y=[run[1:]])


@pytest.mark.parametrize("classes", [[0, 1], [0.0, 1.0], ["low", "high"], [False, True]])
def test_labels_beside_one_feature_are_no_later_frames(classes):
    x = RUN[:, :1]
    labels = np.array(classes)[(x[:, 0] > 5).astype(int)]
    pipeline = make_pipeline(model(lag=3), LogisticRegression()).fit(x, labels)
    assert pipeline[0].eigenvalues_[1] == model(lag=3).fit(x).eigenvalues_[1]


def test_a_flat_array_beside_one_column_is_refused():
    x = RUN[:, :1]
    with pytest.raises(InputError, match="in the shape of X"):
        model().fit(x[:-1], x[1:, 0])
    with pytest.raises(InputError, match="could be later frames"):
        make_pipeline(StandardScaler(), model()).fit(x[:-1], x[1:, 0])


def test_each_run_gets_its_own_table_and_the_global_setting_leaves_arrays():
    fitted = model().fit(TABLE)
    with sklearn.config_context(transform_output="pandas"):
        assert isinstance(fitted.transform(RUN), np.ndarray)
        assert fitted.transform(TABLE).index.equals(TABLE.index)
    tables = fitted.set_output(transform="pandas").transform([TABLE[:9], TABLE[9:]])
    assert tables[1].index.equals(TABLE.index[9:])
    assert list(fitted.fit_transform(RUN)) == ["mode0", "mode1"]


def test_metadata_routing(tmp_path):
    weights = np.exp(RUN[:, 0] / 100)
    expected = model().fit(StandardScaler().fit_transform(RUN), sample_weight=weights).eigenvalues_
    with sklearn.config_context(enable_metadata_routing=True):
        assert GridSearchCV(model(), {"lag": [20, 1]}, cv=2).fit(RUN).best_params_ == {"lag": 1}
        scaler = StandardScaler().set_fit_request(sample_weight=False)
        pipeline = make_pipeline(scaler, model())
        assert pipeline.fit_transform(RUN).shape == (3000, 2)
        assert pipeline.score(RUN) > 1.7
        with pytest.raises(UnsetMetadataPassedError):
            pipeline.fit(RUN, sample_weight=weights)
        pipeline[-1].set_fit_request(sample_weight=True)
        found = clone(pipeline).fit(RUN, sample_weight=weights)[-1]
        search = GridSearchCV(found.set_score_request(sample_weight=False), {"lag": [20, 1]}, cv=2)
        assert search.fit(RUN, sample_weight=weights).best_params_ == {"lag": 1}
    assert found.eigenvalues_ == pytest.approx(expected)
    ranndy.save(found, tmp_path / "model.npz")
    assert ranndy.load(tmp_path / "model.npz").eigenvalues_ == pytest.approx(expected)


def test_weights_that_differ_by_rounding_are_equal():
    weights = 1 + 1e-12 * np.random.default_rng(0).normal(size=len(RUN))
    assert np.array_equal(
        model().fit(RUN, sample_weight=weights).weights_, model().fit(RUN).weights_
    )


def test_labels_pass_through_to_a_classifier():
    labels = RUN[:, 0] > 5
    pipeline = make_pipeline(StandardScaler(), model(), LogisticRegression()).fit(RUN, labels)
    assert pipeline.score(RUN, labels) > 0.95


def test_a_grid_search_finds_the_better_score():
    search = GridSearchCV(model(), {"lag": [20, 1]}, cv=2).fit(TABLE, y=None)
    assert search.best_params_ == {"lag": 1}
    assert search.best_score_ == pytest.approx(1.81, abs=0.05)


def test_pandas_output_keeps_the_index():
    linear = model(basis=RandomNetwork((), direct_link=True))  # whose mode is the slow column
    pipeline = clone(make_pipeline(StandardScaler(), linear).set_output(transform="pandas"))
    modes = pipeline.fit_transform(TABLE)
    assert list(modes) == list(pipeline.get_feature_names_out()) == ["mode0", "mode1"]
    assert modes.index.equals(TABLE.index)
    assert abs(modes["mode1"].corr(TABLE["slow"])) > 0.99


@pytest.mark.parametrize("unfitted", [model(), Ensemble(model(basis=RandomNetwork((8,))), 2)])
def test_columns_are_matched_by_name(unfitted, tmp_path):
    swapped = TABLE[["fast", "slow"]]
    ranndy.save(unfitted.fit([TABLE[:1500], swapped[1500:]]), tmp_path / "model.npz")
    fitted = ranndy.load(tmp_path / "model.npz")
    assert list(fitted.feature_names_in_) == ["slow", "fast"]
    assert fitted.eigenvalues_ == pytest.approx(unfitted.fit([RUN[:1500], RUN[1500:]]).eigenvalues_)
    assert not hasattr(unfitted, "feature_names_in_")
    assert fitted.transform(swapped) == pytest.approx(fitted.transform(RUN), abs=1e-4)
    with pytest.raises(InputError, match="lacks slow and has the unknown other"):
        fitted.transform(TABLE.rename(columns={"slow": "other"}))


def test_later_frames_and_scores_are_matched_by_name():
    swapped = TABLE[["fast", "slow"]]
    fitted = model().fit(TABLE[:-1], swapped[1:])
    assert fitted.eigenvalues_[1] == pytest.approx(0.9, abs=0.02)
    assert fitted.score(swapped) == pytest.approx(fitted.score(RUN))


@pytest.mark.parametrize("generator", [np.random.default_rng, np.random.RandomState])
def test_a_generator_gives_a_seed_that_repeats_the_fit(generator, tmp_path):
    ranndy.save(model(random_state=generator(1)).fit(RUN), tmp_path / "model.npz")
    fitted = ranndy.load(tmp_path / "model.npz")
    assert fitted.seed_ == model(random_state=generator(1)).fit(RUN).seed_
    assert np.array_equal(fitted.weights_, model(random_state=fitted.seed_).fit(RUN).weights_)


def test_coordinates_are_not_silently_taken_for_runs():
    xyz = autoregressive(500, 0.95, width=30).reshape(500, 10, 3)
    for frames in (xyz, xyz[:9]):
        with pytest.raises(InputError, match="frames, atoms, 3"):
            model(basis=RandomNetwork((4,))).fit(frames)
    with warnings.catch_warnings(action="error"):
        assert model().fit(xyz.swapaxes(0, 1)).eigenvalues_[1] == pytest.approx(0.95, abs=0.02)


def test_tiny_batches_are_warned_of():
    with pytest.warns(DataWarning, match="batch_size to at least 40"):
        model(n_components=4, basis=VAMPnet((8,), epochs=1, batch_size=4)).fit(RUN[:200])
