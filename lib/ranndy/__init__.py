"""Slow processes of dynamical systems, from randomized neural networks in closed form."""

from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ranndy.version import __version__ as __version__

if TYPE_CHECKING:
    from ranndy.bases.automatic.basis import AutoBasis as AutoBasis
    from ranndy.bases.trained import OptimalBasis as OptimalBasis
    from ranndy.bases.trained import VAMPnet as VAMPnet
    from ranndy.errors import DataWarning as DataWarning
    from ranndy.errors import InputError as InputError
    from ranndy.errors import RankError as RankError
    from ranndy.estimators.generator import Generator as Generator
    from ranndy.estimators.transfer_operators import ForwardBackward as ForwardBackward
    from ranndy.estimators.transfer_operators import Koopman as Koopman
    from ranndy.method.ensemble import Ensemble as Ensemble
    from ranndy.method.random_network import RandomNetwork as RandomNetwork
    from ranndy.model_files import save as save
    from ranndy.quantum.schrodinger import Schrodinger as Schrodinger
    from ranndy_app.comparison.comparison import compare as compare
    from ranndy_app.flows.result import coherent_sets as coherent_sets
    from ranndy_app.in_python import analyze as analyze
    from ranndy_app.molecules.contacts import contact_distances as contact_distances

# Names load on first use, so that `import ranndy` and `ranndy --help` are instant.
_MODULE_OF = {
    "AutoBasis": "ranndy.bases.automatic.basis",
    "DataWarning": "ranndy.errors",
    "Ensemble": "ranndy.method.ensemble",
    "ForwardBackward": "ranndy.estimators.transfer_operators",
    "Generator": "ranndy.estimators.generator",
    "InputError": "ranndy.errors",
    "Koopman": "ranndy.estimators.transfer_operators",
    "OptimalBasis": "ranndy.bases.trained",
    "RandomNetwork": "ranndy.method.random_network",
    "RankError": "ranndy.errors",
    "Schrodinger": "ranndy.quantum.schrodinger",
    "VAMPnet": "ranndy.bases.trained",
    "analyze": "ranndy_app.in_python",
    "coherent_sets": "ranndy_app.flows.result",
    "compare": "ranndy_app.comparison.comparison",
    "contact_distances": "ranndy_app.molecules.contacts",
    "save": "ranndy.model_files",
}

__all__ = [*_MODULE_OF, "kinetics", "load", "plots", "snakefile"]


def __getattr__(name: str) -> Any:
    if name in ("kinetics", "plots"):
        return import_module(f"ranndy.{name}")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'ranndy' has no attribute {name!r}")
    return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def load(path: str | PathLike[str]) -> Any:
    """Read a model that `ranndy.save` wrote, or a folder of results or of a comparison.

    Parameters
    ----------
    path : a model file or a folder, of this release or of any earlier one.
    """
    module = "ranndy_app.loading" if Path(path).is_dir() else "ranndy.model_files"
    return import_module(module).load(path)


def snakefile() -> str:
    """The path of the workflow, for use as a `module` in another Snakefile."""
    return str(import_module("ranndy_app.locations").SNAKEFILE)
