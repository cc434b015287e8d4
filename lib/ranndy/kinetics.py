"""Kinetics from a reversible `Koopman` model, and periods of what goes round. Times are frames."""

from ranndy_app.kinetics_functions import *  # noqa: F403
from ranndy_app.kinetics_functions import __all__ as __all__
