"""Chosen frames as structures: superposed to look at, or whole systems to start new runs from."""

from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import mdtraj
import numpy as np
from jinja2 import Template
from mdtraj.formats import TRRTrajectoryFile
from scipy.spatial import KDTree

from ranndy.atomic import atomic_path
from ranndy_app.drawing.colours import rgb, state_colour
from ranndy_app.inputs.chosen_frames import changed, read_frames
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.inputs.survey import Survey
from ranndy_app.molecules.boxes import OPEN_NM
from ranndy_app.molecules.composition import POLYMER, Composition
from ranndy_app.molecules.names import TRACE_ATOMS
from ranndy_app.molecules.system import load_system
from ranndy_app.molecules.topologies.loading import subset
from ranndy_app.molecules.trajectories.reader import Frames, joined
from ranndy_app.molecules.whole import skeleton_of
from ranndy_app.storage.atomic import write_text

_MOST_DRAWN_ATOMS = 60  # heavy ones. Of more, only the chains' traces can be made out.
_LONGEST_BOND_NM = 0.195  # between heavy atoms, but for sulphur's
_NO_EDGE_NM = 0.1  # what a PDB file gives for a direction that is not periodic
_PDB_NAME_WIDTH = 4


def _anchors(topology: mdtraj.Topology) -> list[int]:
    symbols = [getattr(atom.element, "symbol", "") for atom in topology.atoms]
    backbone = [a.index for a in topology.atoms if a.name == "CA" and symbols[a.index] == "C"]
    heavy = [index for index, symbol in enumerate(symbols) if symbol != "H"]
    return backbone if len(backbone) >= 4 else heavy or list(range(topology.n_atoms))


def _read_in_order(survey: Survey, places: list[tuple[int, int]], atoms: np.ndarray) -> Frames:
    """(file, kept frame) places may come in any order, and more than once."""
    distinct, order = np.unique(places, axis=0, return_inverse=True)
    return joined(list(read_frames(survey, distinct, atoms))).take(order.ravel())


def read_structures(survey: Survey, places: list[tuple[int, int]]) -> mdtraj.Trajectory:
    """The selected atoms, made whole, of each (file, kept frame)."""
    system = load_system(survey.atoms_from, survey.select)
    topology, selected = system.composition.topology, set(system.selected)
    skeleton = skeleton_of(system.composition, selected)
    frames = _read_in_order(survey, places, skeleton.atoms)
    skeleton.make_whole(frames.xyz, frames.boxes)
    skeleton.gather(frames.xyz, frames.boxes)
    # A viewer wants the atoms residue by residue, whatever the trajectory's order.
    atoms = [atom.index for atom in topology.atoms if atom.index in selected]
    return mdtraj.Trajectory(frames.xyz[:, skeleton.positions(atoms)], subset(topology, atoms))


def superposed(
    survey: Survey, dataset: Dataset, groups: list[list[tuple[int, int]]]
) -> list[mdtraj.Trajectory]:
    """Per group, its (run, frame) frames on its first, which lies on that of the first group."""
    every = read_structures(survey, [dataset.locate(*frame) for group in groups for frame in group])
    anchors, edges = _anchors(every.topology), np.cumsum([0, *map(len, groups)])
    every.center_coordinates().superpose(every[0], atom_indices=anchors)
    split = [every[start:stop] for start, stop in pairwise(edges)]
    return [group.superpose(group[0], atom_indices=anchors) for group in split]


def save_models(path: str | Path, structures: mdtraj.Trajectory) -> None:
    with atomic_path(path) as temporary:
        structures.save_pdb(str(temporary))


def save_superposed(
    path: str | Path, survey: Survey, dataset: Dataset, frames: list[tuple[int, int]]
) -> np.ndarray:
    """Write (run, frame) frames as models of a PDB file, and return their backbones in nm."""
    (structures,) = superposed(survey, dataset, [frames])
    save_models(path, structures)
    return structures.xyz[:, _anchors(structures.topology)]


class WholeSystems(NamedTuple):
    composition: Composition
    frames: mdtraj.Trajectory


def read_features(survey: Survey, places: Any) -> np.ndarray:
    features = survey.molecular_features()
    frames = _read_in_order(survey, places, features.skeleton.atoms)
    return features.compute(frames.xyz, frames.boxes)


def require_same_frames(survey: Survey, dataset: Dataset, places: list[tuple[int, int]]) -> None:
    """A run that has grown since is welcome, so the frames' features decide and not a checksum."""
    if not dataset.n_features:  # of trajectories beside tables
        return
    for (file, row), now in zip(places, read_features(survey, places), strict=True):
        if Path(dataset.files[file]).is_file():  # the user may have cleared the features
            then = np.load(dataset.files[file], "r")[row]
            if now.shape != then.shape or not np.allclose(now, then, atol=1e-2):
                raise changed(survey.files[file])


def whole_systems(survey: Survey, dataset: Dataset, frames: list[tuple[int, int]]) -> WholeSystems:
    """Each (run, frame) with all atoms and its box. Molecules are mended across the box."""
    composition = load_system(survey.atoms_from, survey.select).composition
    skeleton = skeleton_of(composition, range(composition.topology.n_atoms))
    places = [dataset.locate(*frame) for frame in frames]
    read = _read_in_order(survey, places, skeleton.atoms)
    require_same_frames(survey, dataset, places)
    skeleton.make_whole(read.xyz, read.boxes)
    # Engines match atoms by their order, so that of the topology's file is kept.
    systems = mdtraj.Trajectory(read.xyz, subset(composition.topology, skeleton.atoms))
    if read.boxes is not None:
        systems.unitcell_vectors = np.where(read.boxes == OPEN_NM, _NO_EDGE_NM, read.boxes)
    return WholeSystems(composition, systems)


class _FileNames(NamedTuple):
    """An atom as the topology's file calls it. mdtraj has spellings of its own."""

    atom: str
    residue: str
    number: int
    insertion: str


def _file_names(composition: Composition) -> list[_FileNames]:
    record, names = composition.record, []
    assert record is not None
    for index, name in enumerate(record.atom_names):
        residue = composition.topology.atom(index).residue
        spelled, code = record.residue_names[residue.index], record.insertion_codes[residue.index]
        names.append(_FileNames(name, spelled, residue.resSeq, code))
    return names


def _pdb_text(frame: mdtraj.Trajectory, names: list[_FileNames]) -> str:
    """mdtraj's file, with the `names` put in: it would also cut a residue's to three letters."""
    with TemporaryDirectory() as folder:
        frame.save_pdb(f"{folder}/frame.pdb")
        lines = Path(folder, "frame.pdb").read_text().splitlines(keepends=True)
    rows = [row for row, line in enumerate(lines) if line.startswith("ATOM")]
    for row, name in zip(rows, names, strict=True):
        line = lines[row]
        indented = line[12] == " " and len(name.atom) < _PDB_NAME_WIDTH
        atom, residue = " " * indented + name.atom, name.residue.rjust(3)
        lines[row] = (
            f"{line[:12]}{atom:4.4} {residue:4.4}{line[21:26]}{name.insertion:1.1}{line[27:]}"
        )
    return "".join(lines)


def _gro_text(frame: mdtraj.Trajectory, names: list[_FileNames]) -> str:
    lines = ["A frame to restart from", str(len(names))]
    for serial, (name, (x, y, z)) in enumerate(zip(names, frame.xyz[0], strict=True), start=1):
        label = f"{name.number % 100_000:5}{name.residue:5.5}{name.atom:>5.5}{serial % 100_000:5}"
        lines.append(f"{label}{x:8.3f}{y:8.3f}{z:8.3f}")
    box = np.zeros(9) if frame.unitcell_vectors is None else frame.unitcell_vectors.ravel()
    lines.append("".join(f"{value:10.5f}" for value in box[[0, 4, 8, 1, 2, 3, 5, 6, 7]]))
    return "\n".join(lines) + "\n"


def save_restarts(systems: WholeSystems, paths: list[Path], together: Path) -> None:
    """A PDB file of each, and a TRR file of all, which keeps every digit.

    Where a name is too long for PDB, each also gets a gro file.
    """
    names, frames = _file_names(systems.composition), systems.frames
    too_long = any(max(len(name.atom), len(name.residue)) > _PDB_NAME_WIDTH for name in names)
    for index, path in enumerate(paths):
        frame = frames.slice(index, copy=False)
        write_text(path, _pdb_text(frame, names))
        if too_long:
            write_text(path.with_suffix(".gro"), _gro_text(frame, names))
    ranks = np.arange(1, len(frames) + 1)
    with atomic_path(together) as temporary, TRRTrajectoryFile(str(temporary), "w") as file:
        file.write(frames.xyz, time=ranks, step=ranks, box=frames.unitcell_vectors)


def _lines(survey: Survey, xyz: np.ndarray) -> dict[str, Any]:
    """The atoms to draw, as places in a structure, their elements, and the pairs to join."""
    system = load_system(survey.atoms_from, survey.select)
    composition, selected = system.composition, set(system.selected)
    atoms = [atom for atom in composition.topology.atoms if atom.index in selected]
    place = {atom.index: number for number, atom in enumerate(atoms)}
    heavy = [[place[a] for a in members if a in place] for members in composition.heavy_atoms]
    small = sum(map(len, heavy)) <= _MOST_DRAWN_ATOMS
    whole, beads = [], {}
    for residue, members in enumerate(heavy):
        if members and composition.kinds[residue] in POLYMER:
            named = (a for name in TRACE_ATOMS for a in members if atoms[a].name == name)
            beads[residue] = next(named, members[0])
        whole += members if small or residue not in beads else []
    bonds = np.array(whole, int)[
        KDTree(xyz[whole].reshape(-1, 3)).query_pairs(_LONGEST_BOND_NM, output_type="ndarray")
    ].tolist()
    bonded = {atom for bond in bonds for atom in bond}
    links = [
        [beads[residue - 1], bead]
        for residue, bead in beads.items()
        if residue - 1 in beads and composition.bonded[residue] and bead not in bonded
    ]
    drawn = sorted({*whole, *beads.values()}) or list(range(len(atoms)))
    lone = set(drawn).difference(bonded, *links)
    lines = [*sorted(bonds), *links, *([atom, atom] for atom in sorted(lone))]
    symbols = [getattr(atoms[a].element, "symbol", "") if a in bonded else "" for a in drawn]
    return {"atoms": drawn, "elements": symbols, "bonds": np.searchsorted(drawn, lines)}


def structure_numbers(survey: Survey, groups: list[mdtraj.Trajectory]) -> dict[str, Any]:
    """Lines to draw, turned so that the states' typical frames are seen from their widest side."""
    lines = _lines(survey, groups[0].xyz[0])
    xyz = np.concatenate([group.xyz[:, lines["atoms"]] for group in groups])
    typical = np.concatenate([group.xyz[0, lines["atoms"]] for group in groups]).astype(float)
    typical -= typical.mean(axis=0)
    axes = np.linalg.eigh(typical.T @ typical)[1][:, ::-1]
    axes[:, 2] *= np.sign(np.linalg.det(axes))  # a mirror image would have the wrong chirality
    return {
        "structure_xyz": (xyz @ axes).astype(np.float32),
        "structure_states": np.repeat(np.arange(len(groups)), list(map(len, groups))),
        "structure_bonds": lines["bonds"],
        "structure_elements": np.array(lines["elements"]),
    }


def viewer_scripts(count: int) -> dict[str, str]:
    """By file name, for `count` states."""
    colours = [[round(part, 3) for part in rgb(state_colour(state))] for state in range(count)]
    scripts = {}
    for name in ("view.pml", "view.tcl") if count else ():
        template = Path(__file__).with_name(f"{name}.jinja").read_text(encoding="utf-8")
        scripts[name] = Template(template, trim_blocks=True).render(colours=colours) + "\n"
    return scripts
