"""scikit-learn's protocol for settings, without the second that importing scikit-learn takes."""

import copy
import inspect
from typing import Any, Self

from ranndy.errors import InputError


class Parameters:
    """An object whose settings are the arguments of `__init__`, kept under the same names."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The settings. If `deep`, also those of a setting, as in `basis__widths`."""
        settings = {name: getattr(self, name) for name in self._defaults()}
        for name, value in list(settings.items()) if deep else ():
            if isinstance(value, Parameters):
                settings |= {f"{name}__{key}": own for key, own in value.get_params().items()}
        return settings

    def set_params(self, **settings: Any) -> Self:
        # A new basis must be in place before its own settings change.
        for key in sorted(settings, key=lambda key: key.count("__")):
            if key not in self.get_params():
                raise InputError(
                    f"Invalid parameter {key!r} for {type(self).__name__}. "
                    f"Choose among: {', '.join(self.get_params())}."
                )
            name, _, inner = key.partition("__")
            if inner:
                getattr(self, name).set_params(**{inner: settings[key]})
            else:
                setattr(self, name, settings[key])
        return self

    def unfitted(self) -> Self:
        """A new object with copies of the same settings."""
        return type(self)(
            **{
                name: value.unfitted() if isinstance(value, Parameters) else copy.deepcopy(value)
                for name, value in self.get_params(deep=False).items()
            }
        )

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        return {name: own.default for name, own in inspect.signature(cls).parameters.items()}

    def __repr__(self) -> str:
        changed = (
            f"{name}={getattr(self, name)!r}"
            for name, default in sorted(self._defaults().items())
            if repr(getattr(self, name)) != repr(default)
        )
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import Tags, TargetTags

        return Tags(estimator_type=None, target_tags=TargetTags(required=False))
