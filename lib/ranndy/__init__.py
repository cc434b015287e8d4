"""Slow processes of dynamical systems, from randomized neural networks in closed form."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ranndy.version import __version__ as __version__

if TYPE_CHECKING:
    from ranndy import kinetics, plots
    from ranndy.analysis.comparison import compare
    from ranndy.analysis.loading import load
    from ranndy.analysis.sets import coherent_sets
    from ranndy.bases.automatic import AutoBasis
    from ranndy.bases.optimal import OptimalBasis
    from ranndy.bases.random_network import RandomNetwork
    from ranndy.bases.vampnet import VAMPnet
    from ranndy.errors import DataWarning, InputError, RankError
    from ranndy.io.models import save
    from ranndy.molecules.contacts import contact_distances
    from ranndy.notebook import analyze
    from ranndy.operators.ensemble import Ensemble
    from ranndy.operators.forward_backward import ForwardBackward
    from ranndy.operators.generator import Generator
    from ranndy.operators.koopman import Koopman
    from ranndy.operators.schrodinger import Schrodinger

# Names load on first use, so that `import ranndy` and `ranndy --help` are instant.
_MODULE_OF = {
    "AutoBasis": "bases.automatic",
    "DataWarning": "errors",
    "Ensemble": "operators.ensemble",
    "ForwardBackward": "operators.forward_backward",
    "Generator": "operators.generator",
    "InputError": "errors",
    "Koopman": "operators.koopman",
    "OptimalBasis": "bases.optimal",
    "RandomNetwork": "bases.random_network",
    "RankError": "errors",
    "Schrodinger": "operators.schrodinger",
    "VAMPnet": "bases.vampnet",
    "analyze": "notebook",
    "coherent_sets": "analysis.sets",
    "compare": "analysis.comparison",
    "contact_distances": "molecules.contacts",
    "load": "analysis.loading",
    "save": "io.models",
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
    return getattr(import_module(f"ranndy.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def snakefile() -> str:
    """The path of the workflow, for use as a `module` in another Snakefile."""
    from ranndy.locations import SNAKEFILE

    return str(SNAKEFILE)
