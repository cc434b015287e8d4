"""Topology files as programs write them, from rows of (number, residue, atom, position)."""

import numpy as np

from peptides import ideal
from ranndy_app.molecules.features import build_features
from ranndy_app.molecules.system import load_system


def chain(numbers, names="SER", at=(1, 1, 1), rename=None):
    """An extended peptide. A number may carry an insertion code."""
    numbers = list(numbers)
    names = [names] * len(numbers) if isinstance(names, str) else names
    frame = ideal(len(numbers))
    return [
        (numbers[r], names[r], (rename or {}).get((r, atom.name), atom.name), position + at)
        for atom, position in zip(frame.topology.atoms, frame.xyz[0], strict=True)
        for r in [atom.residue.index]
    ]


def molecule(number, residue, atoms, at, step=0.15):
    """Atoms in a line."""
    return [
        (number, residue, atom, np.add(at, (step * place, 0, 0)))
        for place, atom in enumerate(atoms.split())
    ]


def gro(path, rows, title="made up", box=9.0):
    lines = [
        f"{number:5}{residue:5}{atom:>5}{serial:5}" + "".join(f"{x % box:8.3f}" for x in position)
        for serial, (number, residue, atom, position) in enumerate(rows, start=1)
    ]
    text = "\n".join([title, str(len(rows)), *lines, f"{box:10.5f}" * 3, ""])
    path.with_suffix(".gro").write_bytes(text.encode("latin-1"))
    return path.with_suffix(".gro")


def pdb(path, rows, chains=None):
    lines = [
        f"ATOM  {place + 1:5} {atom if len(atom) > 3 else ' ' + atom:4} {residue:4}"
        + (chains[place] if chains else " ")
        + (f"{number:>5}   " if isinstance(number, str) else f"{number:4}    ")
        + "".join(f"{10 * x:8.3f}" for x in position)
        for place, (number, residue, atom, position) in enumerate(rows)
    ]
    path.with_suffix(".pdb").write_text("\n".join([*lines, "END\n"]))
    return path.with_suffix(".pdb")


def psf(path, rows, bonds, masses=None, segment="PROA", title=" REMARKS made up"):
    atoms = [
        f"{place + 1:8} {segment:4} {number!s:4} {residue:4} {atom:4} X    0.000000 "
        f"{masses[place] if masses else 12.011:13.4f}           0"
        for place, (number, residue, atom, _) in enumerate(rows)
    ]
    ends = [f"{first + 1:8}{second + 1:8}" for first, second in bonds]
    lines = ["PSF", "", "       1 !NTITLE", title, "", f"{len(rows):8} !NATOM", *atoms, ""]
    lines += [f"{len(bonds):8} !NBOND: bonds", *ends, "", "       0 !NTHETA: angles", ""]
    path.with_suffix(".psf").write_text("\n".join(lines))
    return path.with_suffix(".psf")


def near(rows):
    """The bonds of rows with true lengths."""
    xyz = np.array([row[3] for row in rows])
    return np.argwhere(np.triu(np.linalg.norm(xyz[:, None] - xyz, axis=2) < 0.17, 1)).tolist()


def composition(path):
    return load_system(str(path), None).composition


def labels(path, kind, select=None):
    system = load_system(str(path), select)
    return build_features(system.composition, system.selected, kind, str(path)).labels


def selected(path, expression):
    return load_system(str(path), expression).selected
