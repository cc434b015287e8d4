"""Kinetics that a scientist can check, from a reversible `Koopman` model. Times are in frames."""

from ranndy.kinetics.chapman_kolmogorov import chapman_kolmogorov
from ranndy.kinetics.interpretation import driving_features, free_energy_surface
from ranndy.kinetics.lags import implied_timescales, suggest_lag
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
    "project",
    "relaxation",
    "suggest_lag",
    "verdict",
]
