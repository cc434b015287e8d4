"""Random Gaussian neurons along one axis, and the orthonormal modes that they span."""

import numpy as np
from scipy.linalg import eigh

from ranndy.quantum.quadrature import Cells

_PER_CELL, _WIDTHS = 10, (0.25, 0.6)  # the widths are shares of the cell
_CUT = 1e-14  # of the largest moment: below it is rounding
DOUBT = 1 / 3  # of its kinetic energy: so far may a state that is poorly fitted lie too high


def contenders(energies: np.ndarray, kinetic: np.ndarray, count: int) -> np.ndarray:
    """The lowest states, and those higher ones that a better fit could bring among them."""
    hopes, lowest = energies - DOUBT * kinetic, energies[:count]
    rivals = np.argsort(hopes)[: 2 * count + 16]
    return np.union1d(np.arange(len(lowest)), rivals[hopes[rivals] < lowest[-1]])


def gaussians(x: np.ndarray, neurons: tuple) -> np.ndarray:
    """Values, slopes and curvatures (3, m, n). They vanish at the ends, or close up there."""
    x, ((low, high), walled, centres, widths) = x[:, None], neurons
    if walled:
        z, slope, rate = (x - centres) / widths, 1 / widths, 0
        window, tilt, bend = np.maximum((x - low) * (high - x), 0), low + high - 2 * x, -2
    else:  # the distance is the chord of the ring
        rate, window, tilt, bend = np.pi / (high - low), 1, 0, 0
        angle = rate * (x - centres)
        z, slope = np.sin(angle) / (rate * widths), np.cos(angle) / widths
    bell = np.exp(-z * z / 2, where=np.abs(z) < 9, out=np.zeros_like(z))
    first, second = -z * slope * bell, ((z * z - 1) * slope**2 + (rate * z) ** 2) * bell
    curvature = window * second + 2 * tilt * first + bend * bell
    return np.array([window * bell, window * first + tilt * bell, curvature])


class Modes:
    """The states of one axis's neurons in the potential `floor`, its least over the other axes."""

    def __init__(self, cells: Cells, floor: np.ndarray, rng: np.random.Generator) -> None:
        edges, beyond = cells.used_edges, cells.walled * _PER_CELL // 2
        places = np.arange(-beyond, _PER_CELL * len(cells.used) + beyond)
        homes = np.clip(places // _PER_CELL, 0, len(cells.used) - 1)
        lengths, shares = np.diff(edges)[homes], (places + rng.random(len(places))) / _PER_CELL
        centres = edges[homes] + (shares - homes) * lengths
        widths = lengths * rng.uniform(*_WIDTHS, len(homes))
        self.cells, self.neurons = cells, (edges[[0, -1]], cells.walled, centres, widths)
        self.nodes = cells.nodes  # the cells move on in the next round
        values, slopes, curvatures = cells.roots * gaussians(self.nodes, self.neurons)
        # Whitening the energy, not the overlap, keeps the low levels' digits beside narrow neurons.
        origin = floor.min() - cells.factor / np.ptp(edges) ** 2
        root = np.vstack([np.sqrt(floor - origin)[:, None] * values, cells.factor**0.5 * slopes])
        norms = np.linalg.norm(root, axis=0)
        sizes, vectors = np.linalg.eigh(root.T @ root / np.outer(norms, norms))
        whitening = vectors[:, sizes > _CUT * sizes[-1]] / norms[:, None]
        inverses, vectors = eigh(*(m.T @ m for m in (values @ whitening, root @ whitening)))
        kept = np.flatnonzero(inverses > _CUT * inverses[-1])[::-1]
        self.energies = origin + 1 / inverses[kept]
        self.weights = whitening @ vectors[:, kept] / np.sqrt(inverses[kept])
        self.values, self.kinetic = values @ self.weights, -cells.factor * curvatures @ self.weights

    def leading(self, count: int) -> np.ndarray:
        """Columns that pick the contenders for the lowest modes."""
        picked = contenders(self.energies, np.sum(self.values * self.kinetic, axis=0), count)
        return np.eye(len(self.energies))[:, picked]

    def span(self, neurons: tuple, weights: np.ndarray) -> np.ndarray:
        """Orthonormal mixtures of the modes that span an earlier round's orbitals."""
        orbitals = self.cells.roots * gaussians(self.cells.nodes, neurons)[0] @ weights
        return np.linalg.qr(self.values.T @ orbitals)[0]
