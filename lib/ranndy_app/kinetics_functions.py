"""The public functions of the kinetics, which are `ranndy.kinetics`."""

from ranndy_app.kinetics.chapman_kolmogorov import chapman_kolmogorov
from ranndy_app.kinetics.lags import implied_timescales, suggest_lag
from ranndy_app.kinetics.observables import driving_features, free_energy_surface
from ranndy_app.kinetics.projection import project
from ranndy_app.kinetics.relaxation import relaxation
from ranndy_app.kinetics.states import metastable_states
from ranndy_app.kinetics.verdict import verdict
from ranndy_app.oscillations.periods import oscillations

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
