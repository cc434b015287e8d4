"""What scikit-learn and pandas expect of a transformer, without importing either at start-up."""

import sys
from typing import Any, Self

import numpy as np

from ranndy import checks
from ranndy.data.columns import Columns
from ranndy.data.frames import is_set_of_runs
from ranndy.errors import InputError
from ranndy.method.parameters import Parameters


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
            self._sklearn_output_config = {"transform": transform}  # the name that pipelines read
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

    def set_fit_request(self, *, sample_weight: bool | str | None) -> Self:
        """With metadata routing: whether, or from which name, `fit` is to be passed weights."""
        self._requests = getattr(self, "_requests", {}) | {"fit": sample_weight}
        return self

    def set_score_request(self, *, sample_weight: bool | None) -> Self:
        """`score` is unweighted, so all that can be said is that it needs no weights."""
        if sample_weight:
            raise InputError("The score takes no weights. Give sample_weight=False.")
        self._requests = getattr(self, "_requests", {}) | {"score": sample_weight}
        return self

    def get_metadata_routing(self) -> Any:
        from sklearn.utils.metadata_routing import MetadataRequest

        request, asked = MetadataRequest(owner=type(self).__name__), getattr(self, "_requests", {})
        for method in ("fit", "score"):
            getattr(request, method).add_request(param="sample_weight", alias=asked.get(method))
        return request

    def __sklearn_clone__(self) -> Self:
        clone = self.unfitted()
        for name in ("_sklearn_output_config", "_requests"):
            if name in vars(self):
                setattr(clone, name, dict(getattr(self, name)))
        return clone

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import TransformerTags

        tags = super().__sklearn_tags__()
        tags.transformer_tags = TransformerTags()
        return tags
