"""Where scikit-learn's conventions meet time series: lists of runs, and a second array."""

from collections.abc import Callable
from traceback import walk_stack
from typing import Any, ClassVar

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.pipeline import Pipeline
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import check_is_fitted

from ranndy.data.frames import Columns, as_run, is_set_of_runs
from ranndy.errors import InputError


class _Container(TransformerMixin, BaseEstimator):
    def transform(self, X: Any, Xt: np.ndarray) -> Any:
        """scikit-learn wraps this, and puts Xt in the container that `set_output` chose."""
        return Xt


class Transformer(_Container, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Maps frames to eigenfunctions. Each run of a list gets its own container."""

    # A search passes weights to `score` too, unless `set_score_request` can decline them.
    __metadata_request__score: ClassVar = {"sample_weight": None}
    eigenvalues_: np.ndarray
    columns_: Columns = None
    _functions: Callable[..., np.ndarray]
    _map: Callable[..., Any]

    def transform(self, X: Any) -> Any:  # type: ignore[override]
        """The eigenfunctions, (frames, n_components). An `Ensemble` gives its members' mean.

        Parameters
        ----------
        X : one run (frames, features), or a list of runs, which gives a list.
        """
        values, contain = self._map(X, self._functions), super().transform
        is_list = is_set_of_runs(X)
        # The global setting is for tables only, since ranndy's own steps pass arrays.
        is_table = hasattr(X[0] if is_list else X, "columns")
        with config_context(transform_output=None if is_table else "default"):
            return list(map(contain, X, values)) if is_list else contain(X, values)

    def fit_transform(self, X: Any, Y: Any = None, **options: Any) -> Any:
        """`fit`, and then `transform` X.

        Parameters
        ----------
        X, Y, options : as in `fit`.
        """
        return self.fit(X, Y, **options).transform(X)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """mode0, mode1, ... For a transfer operator, mode0 is the constant.

        Parameters
        ----------
        input_features : ignored.
        """
        check_is_fitted(self)
        return np.array([f"mode{index}" for index in range(len(self.eigenvalues_))], dtype=object)

    @property
    def feature_names_in_(self) -> np.ndarray:
        if self.columns_ is None:
            raise AttributeError("Only a model that was fitted on a DataFrame has feature names.")
        return np.array(self.columns_, dtype=object)


def later_frames(X: Any, Y: Any, y: Any) -> Any:
    """Y, or None if the second array is scikit-learn's target. What could be either is refused."""
    if Y is not None and y is not None:
        raise InputError("Both Y and y were given. Give the later frames once, as Y.")
    second = y if Y is None else Y
    if second is None:
        return None
    # A pipeline hands its y over in the place of Y, so only the caller tells the two apart.
    callers = {frame.f_globals.get("__name__") for frame, _ in walk_stack(None)}
    is_target = Y is None or Pipeline.__module__ in callers
    if not is_set_of_runs(X) and not is_set_of_runs(second):
        n_frames, n_features = as_run(X, "X").shape
        array = second if hasattr(second, "shape") else np.asarray(second, dtype=object)
        if array.shape == (n_frames,):
            if n_features > 1 or (is_target and type_of_target(second) != "continuous"):
                return None
            if not is_target and np.ndim(X) == 2:
                raise InputError(
                    "X is a column (n_features = 1) and Y is flat, so Y could be later frames or "
                    "a target. Give later frames in the shape of X, and leave a target out."
                )
    if is_target:
        raise InputError(
            "y could be later frames, but scikit-learn's y is a target, which a pipeline does not "
            "transform as it does X. Give later frames as model.fit(X, Y), outside a pipeline, "
            "or fit one run, as pipeline.fit(run). Give labels as a flat array."
        )
    return Y
