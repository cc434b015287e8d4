import numpy as np
import pytest

RADIUS = 0.3
CENTRES = np.array([-0.5, 0.5])


@pytest.fixture(scope="session")
def vortices():
    """Tracks (2400, 8, 2) of two vortices amid shuffled fluid, and each particle's vortex or 0."""
    rng = np.random.default_rng(0)
    start = rng.uniform((-1, -0.6), (1, 0.6), (2400, 2)) @ [1, 1j]
    offsets = start[:, None] - CENTRES
    truth = (abs(offsets) < RADIUS) @ [1, 2]
    offset = offsets[np.arange(len(start)), truth - 1]
    tracks = np.array([start + offset * np.expm1(3j * t * abs(offset)) for t in range(8)])
    tracks[1:, truth == 0] = rng.permuted(np.tile(start[truth == 0], (7, 1)), axis=1)
    positions = np.stack([tracks.real.T, tracks.imag.T], axis=-1)
    positions.flags.writeable = False
    return positions, truth
