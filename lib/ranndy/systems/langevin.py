"""Overdamped Langevin dynamics, dX = -grad V dt + sqrt(2 / beta) dW, by Euler-Maruyama."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

from ranndy.checks import positive_number, whole_number
from ranndy.compiled import kernel
from ranndy.errors import InputError
from ranndy.quantum.potentials import compile_formula, potential_from_formula

Domain = Sequence[Sequence[float]]

# Built-in potentials have hand-written forces. Each maps to its formula and domain.
_BUILT_IN: dict[str, tuple[str, Domain]] = {
    "ornstein_uhlenbeck": ("{alpha} * x**2 / 2", [(-3.0, 3.0)]),
    "lemon_slice": (
        "cos({wells} * arctan2(y, x)) + 10 * (sqrt(x**2 + y**2) - 1)**2",
        [(-2.0, 2.0), (-2.0, 2.0)],
    ),
    "triple_well": (
        "3 * exp(-x**2 - (y - 1/3)**2) - 3 * exp(-x**2 - (y - 5/3)**2)"
        " - 5 * exp(-(x - 1)**2 - y**2) - 5 * exp(-(x + 1)**2 - y**2)"
        " + 0.2 * x**4 + 0.2 * (y - 1/3)**4",
        [(-3.0, 3.0), (-2.5, 3.5)],
    ),
}


@numba.njit(error_model="numpy")
def _harmonic_gradient(x: float, y: float, alpha: float) -> tuple[float, float]:
    return alpha * x, 0.0


@numba.njit(error_model="numpy")
def _lemon_slice_gradient(x: float, y: float, wells: float) -> tuple[float, float]:
    squared = max(x * x + y * y, 1e-4)  # the force is singular at the origin
    radial = 20.0 * (1.0 - 1.0 / math.sqrt(squared))
    angular = wells * math.sin(wells * math.atan2(y, x)) / squared
    return radial * x + angular * y, radial * y - angular * x


@numba.njit(error_model="numpy", fastmath={"reassoc", "contract", "arcp"})
def _triple_well_gradient(x: float, y: float, _: float) -> tuple[float, float]:
    # The four Gaussians share factors, so three exponentials serve.
    shared, up, right = math.exp(-x * x - y * y), math.exp(2 / 3 * y), math.exp(2 * x)
    hill = 6 * math.exp(-1 / 9) * shared * up
    top_well = 6 * math.exp(-25 / 9) * shared * up**5
    right_well = 10 * math.exp(-1) * shared * right
    left_well = 10 * math.exp(-1) * shared / right
    along_x = x * (top_well - hill) + (x - 1) * right_well + (x + 1) * left_well
    along_y = (y - 5 / 3) * top_well - (y - 1 / 3) * hill + y * (right_well + left_well)
    return along_x + 0.8 * x**3, along_y + 0.8 * (y - 1 / 3) ** 3


@numba.njit(inline="always")
def _integrate(
    gradient: Callable[..., Any], parameter: float, path: np.ndarray, settings: Any, rng: Any
) -> None:
    step, kick, steps_per_frame = settings
    planar = path.shape[1] == 2
    x, y = path[0, 0], path[0, -1]
    for frame in range(1, len(path)):
        for _ in range(steps_per_frame):
            kick_x = kick * rng.standard_normal()
            kick_y = kick * rng.standard_normal() if planar else 0.0
            slope_x, slope_y = gradient(x, y, parameter)
            x = x + kick_x - step * slope_x
            y = y + kick_y - step * slope_y
        path[frame, -1] = y
        path[frame, 0] = x


@kernel()
def _integrate_built_in(
    index: int, parameter: float, path: np.ndarray, settings: Any, rng: Any
) -> None:
    # Numba cannot cache a function that takes another as its argument.
    if index == 0:
        _integrate(_harmonic_gradient, parameter, path, settings, rng)
    elif index == 1:
        _integrate(_lemon_slice_gradient, parameter, path, settings, rng)
    else:
        _integrate(_triple_well_gradient, parameter, path, settings, rng)


def _difference_gradient(formula: str, dimension: int) -> Callable[..., Any]:
    energy = numba.njit(compile_formula(formula, dimension))

    @numba.njit
    def gradient(x: float, y: float, h: float) -> tuple[float, float]:
        along_x = energy(x + h, y, 0.0) - energy(x - h, y, 0.0)
        along_y = energy(x, y + h, 0.0) - energy(x, y - h, 0.0)
        return along_x / (2 * h), along_y / (2 * h)

    return gradient


@dataclass(frozen=True)
class Langevin:
    """A potential at inverse temperature `beta`, in one or two dimensions.

    Parameters
    ----------
    potential : "ornstein_uhlenbeck", "lemon_slice", "triple_well", or a formula in x and y.
    beta : 1 / kT.
    alpha : the stiffness of "ornstein_uhlenbeck", V = alpha x^2 / 2.
    wells : how many "lemon_slice" has.
    domain : (low, high) per coordinate, around nearly all of the density. A formula needs it.
    """

    potential: str
    beta: float
    alpha: float = 1.0
    wells: int = 5
    domain: Domain | None = None

    def __post_init__(self) -> None:
        positive_number("beta", self.beta)
        if self.domain is None and self.potential not in _BUILT_IN:
            raise InputError(
                f"The potential {self.potential!r} is not one of {', '.join(_BUILT_IN)}. "
                "For a formula, give its domain too."
            )

    @property
    def formula(self) -> str:
        if self.potential in _BUILT_IN:
            return _BUILT_IN[self.potential][0].format(alpha=self.alpha, wells=self.wells)
        return self.potential

    @property
    def box(self) -> np.ndarray:
        """(dimension, 2) limits that hold all but a negligible part of the density."""
        return np.array(self.domain or _BUILT_IN[self.potential][1], dtype=float)

    def energy(self, points: np.ndarray) -> np.ndarray:
        """The potential V, (m,).

        Parameters
        ----------
        points : (m, dimension).
        """
        return potential_from_formula(self.formula, len(self.box))(points)

    def simulate(
        self, n_frames: int, interval: float, *, step: float = 1e-3, seed: int | Sequence[int]
    ) -> np.ndarray:
        """One run from equilibrium, (n_frames, dimension).

        Parameters
        ----------
        n_frames : how many frames to keep.
        interval : the time between frames, a multiple of the step.
        step : the integrator's time step.
        seed : of the start and the noise.
        """
        steps_per_frame = round(interval / positive_number("step", step))
        if steps_per_frame < 1 or not math.isclose(steps_per_frame * step, interval):
            raise InputError(
                f"The time between frames, {interval}, is no multiple of the step, {step}. "
                "Change one of them."
            )
        rng = np.random.default_rng(seed)
        path = np.empty((whole_number("n_frames", n_frames), len(self.box)))
        path[0] = self._equilibrium_point(rng)
        settings = (float(step), math.sqrt(2 * step / self.beta), steps_per_frame)
        if self.potential in _BUILT_IN:
            parameter = self.wells if self.potential == "lemon_slice" else self.alpha
            index = list(_BUILT_IN).index(self.potential)
            _integrate_built_in(index, float(parameter), path, settings, rng)
        else:
            gradient = _difference_gradient(self.formula, len(self.box))
            _integrate(gradient, 1e-6 * np.ptp(self.box, axis=1).min(), path, settings, rng)
        if not np.isfinite(path).all():
            raise InputError(f"The simulation blew up at a step of {step}. Use a smaller step.")
        return path

    def _equilibrium_point(self, rng: np.random.Generator) -> np.ndarray:
        candidates = rng.uniform(self.box[:, 0], self.box[:, 1], (4096, len(self.box)))
        # The largest log-weight plus Gumbel noise is a draw in proportion to the weights.
        log_weights = -self.beta * self.energy(candidates)
        return candidates[np.nanargmax(log_weights + rng.gumbel(size=len(candidates)))]
