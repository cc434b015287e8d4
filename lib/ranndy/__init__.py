"""Slow processes of dynamical systems, from randomized neural networks in closed form."""

from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ranndy.version import __version__ as __version__

if TYPE_CHECKING:
    from ranndy.bases.automatic.basis import AutoBasis
    from ranndy.bases.optimal import OptimalBasis
    from ranndy.bases.vampnet import VAMPnet
    from ranndy.errors import DataWarning, InputError, RankError
    from ranndy.estimators.forward_backward import ForwardBackward
    from ranndy.estimators.generator import Generator
    from ranndy.estimators.koopman import Koopman
    from ranndy.method.ensemble import Ensemble
    from ranndy.method.random_network import RandomNetwork
    from ranndy.model_files import save
    from ranndy.quantum.schrodinger import Schrodinger
    from ranndy_app.comparison.comparison import compare
    from ranndy_app.flows.result import coherent_sets
    from ranndy_app.molecules.contacts import contact_distances
    from ranndy_app.notebook import analyze

# Names load on first use, so that `import ranndy` and `ranndy --help` are instant.
_MODULE_OF = {
    "AutoBasis": "ranndy.bases.automatic.basis",
    "DataWarning": "ranndy.errors",
    "Ensemble": "ranndy.method.ensemble",
    "ForwardBackward": "ranndy.estimators.forward_backward",
    "Generator": "ranndy.estimators.generator",
    "InputError": "ranndy.errors",
    "Koopman": "ranndy.estimators.koopman",
    "OptimalBasis": "ranndy.bases.optimal",
    "RandomNetwork": "ranndy.method.random_network",
    "RankError": "ranndy.errors",
    "Schrodinger": "ranndy.quantum.schrodinger",
    "VAMPnet": "ranndy.bases.vampnet",
    "analyze": "ranndy_app.notebook",
    "coherent_sets": "ranndy_app.flows.result",
    "compare": "ranndy_app.comparison.comparison",
    "contact_distances": "ranndy_app.molecules.contacts",
    "save": "ranndy.model_files",
}

__all__ = [
    "AutoBasis",
    "DataWarning",
    "Ensemble",
    "ForwardBackward",
    "Generator",
    "InputError",
    "Koopman",
    "OptimalBasis",
    "RandomNetwork",
    "RankError",
    "Schrodinger",
    "VAMPnet",
    "analyze",
    "coherent_sets",
    "compare",
    "contact_distances",
    "kinetics",
    "load",
    "plots",
    "save",
    "snakefile",
]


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
