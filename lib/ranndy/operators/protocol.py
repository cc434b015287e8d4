"""What scikit-learn and pandas expect of a transformer, without importing either at start-up."""

import inspect
import sys
from typing import Any, Self

import numpy as np

from ranndy import checks
from ranndy.bases.parameters import Parameters
from ranndy.core.columns import Columns
from ranndy.core.frames import is_set_of_runs
from ranndy.errors import InputError


class Transformer(Parameters):
    """Names for the features that go in, and for the functions that come out."""

    eigenvalues_: np.ndarray
    columns_: Columns = None
    """The names of the features, if the model was fitted on a DataFrame."""

    @property
    def feature_names_in_(self) -> np.ndarray:
        if self.columns_ is None:
            raise AttributeError("Only a model that was fitted on a DataFrame has feature names.")
        return np.array(self.columns_, dtype=object)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """mode0, mode1, ... For a transfer operator, mode0 is the constant."""
        checks.require_fitted(self)
        return np.array([f"mode{index}" for index in range(len(self.eigenvalues_))], dtype=object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """With "pandas", `transform` gives DataFrames that keep the index of its input."""
        if transform is not None:
            checks.one_of("transform", transform, ("default", "pandas"))
            self._sklearn_output_config = {"transform": transform}  # the name that clone copies
        return self

    def _labelled(self, values: Any, X: Any) -> Any:
        if is_set_of_runs(X):
            return [self._labelled(*both) for both in zip(values, X, strict=True)]
        index, sklearn = X.index if hasattr(X, "iloc") else None, sys.modules.get("sklearn")
        # The global setting leaves arrays alone, since the library's own steps pass those.
        usual = sklearn.get_config()["transform_output"] if sklearn and index is not None else None
        if getattr(self, "_sklearn_output_config", {}).get("transform", usual) != "pandas":
            return values
        import pandas as pd

        return pd.DataFrame(values, index, self.get_feature_names_out())

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import TransformerTags

        tags = super().__sklearn_tags__()
        tags.transformer_tags = TransformerTags()
        return tags


def later_frames(X: Any, Y: Any, y: Any) -> Any:
    """The second array, unless it is one label per row, which pipelines pass to every step."""
    if Y is not None and y is not None:
        raise InputError("Both Y and y were given. Give the later frames once, as Y.")
    Y = y if Y is None else Y
    if Y is None or is_set_of_runs(X) or is_set_of_runs(Y):
        return Y
    shape, other = (own.shape if hasattr(own, "shape") else np.asarray(own).shape for own in (X, Y))
    return None if len(shape) == 2 and shape[1] > 1 and other == shape[:1] else Y


def follows_pipeline_steps(model: Any) -> bool:
    """Whether a scikit-learn pipeline is the caller, and has other steps before the `model`.

    Such steps change X and not Y. The arrays cannot show that: Y may rightly differ from X.
    """
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(
        ("ranndy.", "sklearn.", "joblib")
    ):
        steps = getattr(frame.f_locals.get("self"), "steps", None)
        if frame.f_globals["__name__"] == "sklearn.pipeline" and steps:
            first = next(step for _, step in steps if step not in (None, "passthrough"))
            if type(first) is not type(model) and not hasattr(first, "steps"):
                return True
        frame = frame.f_back
    return False
