"""The figures of a report, one function each.

Each takes a result of `ranndy.analyze` or `ranndy.load`, draws into `ax` or a new figure, and
returns the axes. States and modes count from 1, as in the report. Matplotlib's settings stay yours.
"""

from ranndy_app.biased.figures import overlap, profile
from ranndy_app.comparison.figure import conditions
from ranndy_app.report.feature_views import contact_map, histogram, ramachandran, trace
from ranndy_app.report.model_checks import chapman_kolmogorov, implied_timescales, kinetic_lag
from ranndy_app.report.sampling import convergence, visits
from ranndy_app.report.slow_modes import free_energy, modes
from ranndy_app.report.state_network import network
from ranndy_app.report.structures import structures

__all__ = [
    "chapman_kolmogorov",
    "conditions",
    "contact_map",
    "convergence",
    "free_energy",
    "histogram",
    "implied_timescales",
    "kinetic_lag",
    "modes",
    "network",
    "overlap",
    "profile",
    "ramachandran",
    "structures",
    "trace",
    "visits",
]
