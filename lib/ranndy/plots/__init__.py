"""The figures of a report, one function each.

Each takes a result of `ranndy.analyze` or `ranndy.load`, draws into `ax` or a new figure, and
returns the axes. States and modes count from 1, as in the report. Matplotlib's settings stay yours.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ranndy.plots.comparison import conditions
    from ranndy.plots.feature_views import contact_map, histogram, ramachandran, trace
    from ranndy.plots.model_checks import chapman_kolmogorov, implied_timescales
    from ranndy.plots.profiles import overlap, profile
    from ranndy.plots.sampling import convergence, visits
    from ranndy.plots.slow_modes import free_energy, modes
    from ranndy.plots.state_network import network
    from ranndy.plots.structure_view import structures

# Names load on first use, so that a job that needs only the colours does not load matplotlib.
_MODULE_OF = {
    "chapman_kolmogorov": "model_checks",
    "conditions": "comparison",
    "contact_map": "feature_views",
    "convergence": "sampling",
    "free_energy": "slow_modes",
    "histogram": "feature_views",
    "implied_timescales": "model_checks",
    "modes": "slow_modes",
    "network": "state_network",
    "overlap": "profiles",
    "profile": "profiles",
    "ramachandran": "feature_views",
    "structures": "structure_view",
    "trace": "feature_views",
    "visits": "sampling",
}

__all__ = [
    "chapman_kolmogorov",
    "conditions",
    "contact_map",
    "convergence",
    "free_energy",
    "histogram",
    "implied_timescales",
    "modes",
    "network",
    "overlap",
    "profile",
    "ramachandran",
    "structures",
    "trace",
    "visits",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'ranndy.plots' has no attribute {name!r}")
    return getattr(import_module(f"ranndy.plots.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
