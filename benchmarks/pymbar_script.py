"""What a pymbar user writes for a torsion's windows at 300 K: python pymbar_script.py METADATA"""

import sys
from pathlib import Path

import numpy as np

EDGES = np.arange(-180, 181, 10)
_KT = 0.0019872043 * 300


def profile(metadata: Path) -> np.ndarray:
    """On all frames, in kT. Its errors are computed too, and take the frames as independent."""
    from pymbar import FES

    files, centres, springs = zip(*map(str.split, metadata.read_text().splitlines()), strict=True)
    windows = [np.loadtxt(metadata.parent / file)[:, 1] for file in files]
    angles = (np.concatenate(windows) + 180) % 360 - 180
    apart = (angles - np.array(centres, float)[:, None] + 180) % 360 - 180
    energies = np.array(springs, float)[:, None] / 2 * apart**2 / _KT
    surface = FES(energies, list(map(len, windows)), mbar_options={"solver_protocol": "robust"})
    surface.generate_fes(0 * angles, angles, histogram_parameters={"bin_edges": EDGES})
    return surface.get_fes(EDGES[:-1] + 5.0, uncertainty_method="analytical")["f_i"]


if __name__ == "__main__":
    print(profile(Path(sys.argv[1])))
