"""Chosen frames as structures: superposed to look at, or whole systems to start new runs from."""

from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ranndy.atomic import atomic_path
from ranndy.errors import InputError
from ranndy_app.drawing.colours import rgb, state_colour
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.inputs.extraction import read_structures
from ranndy_app.inputs.survey import Survey

if TYPE_CHECKING:
    import mdtraj

    from ranndy_app.molecules.trajectories.reader import Frames

_MOST_DRAWN_ATOMS = 60  # heavy ones. Of more, only the chains' traces can be made out.
_LONGEST_BOND_NM = 0.195  # between heavy atoms, but for sulphur's
_NO_EDGE_NM = 0.1  # what a PDB file gives for a direction that is not periodic
_FIRST_FREE_VMD_COLOUR, _FREE_VMD_COLOURS = 17, 16  # the lower ones colour elements and the axes


def _anchors(topology: "mdtraj.Topology") -> list[int]:
    symbols = [getattr(atom.element, "symbol", "") for atom in topology.atoms]
    backbone = [a.index for a in topology.atoms if a.name == "CA" and symbols[a.index] == "C"]
    heavy = [index for index, symbol in enumerate(symbols) if symbol != "H"]
    return backbone if len(backbone) >= 4 else heavy or list(range(topology.n_atoms))


def superposed(
    survey: Survey, dataset: Dataset, groups: list[list[tuple[int, int]]]
) -> list["mdtraj.Trajectory"]:
    """Per group, its (run, frame) frames on its first, which lies on that of the first group."""
    every = read_structures(survey, [dataset.locate(*frame) for own in groups for frame in own])
    anchors, edges = _anchors(every.topology), np.cumsum([0, *map(len, groups)])
    every.center_coordinates().superpose(every[0], atom_indices=anchors)
    found = [every[start:stop] for start, stop in pairwise(edges)]
    return [own.superpose(own[0], atom_indices=anchors) for own in found]


def save_models(path: str | Path, structures: "mdtraj.Trajectory") -> None:
    with atomic_path(path) as temporary:
        structures.save_pdb(str(temporary))


def save_superposed(
    path: str | Path, survey: Survey, dataset: Dataset, frames: list[tuple[int, int]]
) -> np.ndarray:
    """Write (run, frame) frames as models of a PDB file, and return their backbones in nm."""
    (structures,) = superposed(survey, dataset, [frames])
    save_models(path, structures)
    return structures.xyz[:, _anchors(structures.topology)]


def _require_unchanged(
    survey: Survey, dataset: Dataset, place: tuple[int, int], frame: "Frames"
) -> None:
    """A run that has grown since is welcome, so the frame's features decide and not a checksum."""

    # Trajectories beside tables have no features, and those of others may have been cleared.
    if not dataset.n_features or not Path(dataset.files[place[0]]).is_file():
        return
    features = survey.molecular_features()
    own = frame.take(slice(None), features.skeleton.atoms)
    now, then = features.compute(own.xyz, own.boxes)[0], np.load(dataset.files[place[0]], "r")
    if now.shape != then.shape[1:] or not np.allclose(now, then[place[1]], atol=1e-2):
        raise _changed(survey.files[place[0]])


def _changed(path: str) -> InputError:
    return InputError(
        f"{path} no longer holds the frames that were analyzed. Restore it and its topology, or "
        "run the analysis again."
    )


def whole_systems(
    survey: Survey, dataset: Dataset, frames: list[tuple[int, int]]
) -> list["mdtraj.Trajectory"]:
    """Each (run, frame) with all atoms and its box. Molecules are mended across the box."""
    import mdtraj

    from ranndy_app.molecules.boxes import OPEN_NM
    from ranndy_app.molecules.system import load_system
    from ranndy_app.molecules.trajectories.opening import open_trajectory
    from ranndy_app.molecules.whole import skeleton_of

    composition = load_system(survey.atoms_from, survey.select).composition
    topology, places = composition.topology, [dataset.locate(*frame) for frame in frames]
    skeleton, found = skeleton_of(composition, range(topology.n_atoms)), {}
    for index in sorted({index for index, _ in places}):
        kept = survey.kept_frames(index)
        with open_trajectory(survey.files[index], topology, survey.atoms_from) as reader:
            for place in sorted({place for place in places if place[0] == index}):
                if kept[place[1]] >= reader.n_frames:
                    raise _changed(survey.files[index])
                frame = reader.read([kept[place[1]]], skeleton.atoms)
                _require_unchanged(survey, dataset, place, frame)
                skeleton.make_whole(frame.xyz, frame.boxes)
                found[place] = mdtraj.Trajectory(frame.xyz, topology)
                if frame.boxes is not None:
                    boxes = np.where(frame.boxes == OPEN_NM, _NO_EDGE_NM, frame.boxes)
                    found[place].unitcell_vectors = boxes
    return [found[place] for place in places]


def save_restarts(systems: list["mdtraj.Trajectory"], paths: list[Path], together: Path) -> None:
    """A PDB file of each, and a TRR file of all, which keeps every digit and the atoms' order."""
    from mdtraj.formats import PDBTrajectoryFile, TRRTrajectoryFile

    topology = systems[0].topology
    listed = [atom.index for atom in topology.atoms]  # a PDB file goes residue by residue
    for own, path in zip(systems, paths, strict=True):
        box = {}
        if own.unitcell_lengths is not None:
            box["unitcell_lengths"] = 10 * own.unitcell_lengths[0]
            box["unitcell_angles"] = own.unitcell_angles[0]
        with atomic_path(path) as temporary, PDBTrajectoryFile(str(temporary), "w") as file:
            file.write(10 * own.xyz[0, listed], topology, **box)
    with atomic_path(together) as temporary, TRRTrajectoryFile(str(temporary), "w") as file:
        for rank, own in enumerate(systems, start=1):
            file.write(own.xyz, time=[rank], step=[rank], box=own.unitcell_vectors)


def _lines(survey: Survey, xyz: np.ndarray) -> dict[str, Any]:
    """The atoms to draw, as places in a structure, their elements, and the pairs to join."""
    from scipy.spatial import KDTree

    from ranndy_app.molecules.composition import POLYMER
    from ranndy_app.molecules.names import TRACE_ATOMS
    from ranndy_app.molecules.system import load_system

    system = load_system(survey.atoms_from, survey.select)
    composition, selected = system.composition, set(system.selected)
    atoms = [atom for atom in composition.topology.atoms if atom.index in selected]
    place = {atom.index: number for number, atom in enumerate(atoms)}
    heavy = [[place[a] for a in own if a in place] for own in composition.heavy_atoms]
    small = sum(map(len, heavy)) <= _MOST_DRAWN_ATOMS
    whole, beads = [], {}
    for residue, own in enumerate(heavy):
        if own and composition.kinds[residue] in POLYMER:
            named = (a for name in TRACE_ATOMS for a in own if atoms[a].name == name)
            beads[residue] = next(named, own[0])
        whole += own if small or residue not in beads else []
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


def structure_numbers(survey: Survey, groups: list["mdtraj.Trajectory"]) -> dict[str, Any]:
    """Lines to draw, turned so that the states' typical frames are seen from their widest side."""
    lines = _lines(survey, groups[0].xyz[0])
    xyz = np.concatenate([own.xyz[:, lines["atoms"]] for own in groups])
    typical = np.concatenate([own.xyz[0, lines["atoms"]] for own in groups]).astype(float)
    typical -= typical.mean(axis=0)
    axes = np.linalg.eigh(typical.T @ typical)[1][:, ::-1]
    axes[:, 2] *= np.sign(np.linalg.det(axes))  # a mirror image would have the wrong chirality
    return {
        "structure_xyz": (xyz @ axes).astype(np.float32),
        "structure_states": np.repeat(np.arange(len(groups)), list(map(len, groups))),
        "structure_bonds": lines["bonds"],
        "structure_elements": np.array(lines["elements"]),
    }


def _pymol(count: int) -> str:
    lines = [
        "# Opens the states' structures, from any folder: pymol view.pml",
        "/import os",
        "/folder = os.path.dirname(os.path.abspath(__script__))",
    ]
    for state in range(count):
        name, colour = f"state_{state + 1}", [round(part, 3) for part in rgb(state_colour(state))]
        lines += [
            f'/cmd.load(os.path.join(folder, "state-{state + 1}.pdb"), "{name}")',
            f"set_color colour_{state + 1}, {colour}",
            f"color colour_{state + 1}, {name}",
        ]
    lines += [
        "hide everything",
        "set all_states, on",
        '/chains = cmd.count_atoms("state_1 and guide") >= 4',
        '/cmd.show("ribbon", "polymer") if chains else None',
        '/cmd.show("sticks", "not hydro" + " and not polymer" * chains)',
        "# Beads and ions have no bonds to draw.",
        "show nb_spheres, not polymer",
        "show spheres, not bonded and not guide",
        "set sphere_scale, 0.5",
        "set stick_radius, 0.1",
        "bg_color white",
        "orient",
    ]
    return "\n".join(lines) + "\n"


def _vmd(count: int) -> str:
    lines = [
        "# Opens the states' structures, from this folder: vmd -e view.tcl",
        "color Display Background white",
    ]
    for state in range(count):
        number = _FIRST_FREE_VMD_COLOUR + state % _FREE_VMD_COLOURS
        colour = " ".join(f"{part:.3f}" for part in rgb(state_colour(state)))
        lines += [
            f"mol new state-{state + 1}.pdb waitfor all",
            f"color change rgb {number} {colour}",
            f"mol modcolor 0 top ColorID {number}",
            'if {[[atomselect top "name CA P"] num] >= 4} {',
            "    mol modstyle 0 top Trace 0.2",
            "    mol representation Licorice 0.15",
            '    mol selection "noh and not (same residue as name CA P)"',
            f"    mol color ColorID {number}",
            "    mol addrep top",
            "} else {",
            "    mol modstyle 0 top Licorice 0.1",
            "    mol modselect 0 top noh",
            "}",
            "mol representation VDW 0.5",
            'mol selection "numbonds 0 and not name CA P"',
            f"mol color ColorID {number}",
            "mol addrep top",
            "for {set part 0} {$part < [molinfo top get numreps]} {incr part} {",
            "    mol drawframes top $part 0:[expr {[molinfo top get numframes] - 1}]",
            "}",
        ]
    return "\n".join([*lines, "display resetview"]) + "\n"


def viewer_scripts(count: int) -> dict[str, str]:
    """By file name, for `count` states."""
    return {"view.pml": _pymol(count), "view.tcl": _vmd(count)} if count else {}
