"""Kinetics from a reversible `Koopman` model, and periods of what goes round. Times are frames."""

from ranndy.kinetics.chapman_kolmogorov import chapman_kolmogorov
from ranndy.kinetics.interpretation import driving_features, free_energy_surface
from ranndy.kinetics.lags import implied_timescales, suggest_lag
from ranndy.kinetics.periods import oscillations
from ranndy.kinetics.projection import project
from ranndy.kinetics.relaxation import relaxation
from ranndy.kinetics.states import metastable_states
from ranndy.kinetics.verdict import verdict

__all__ = [
    "chapman_kolmogorov",
    "driving_features",
    "free_energy_surface",
    "implied_timescales",
    "metastable_states",
    "oscillations",
    "project",
    "relaxation",
    "suggest_lag",
    "verdict",
]
