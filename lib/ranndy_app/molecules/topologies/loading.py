"""Loading a topology from any supported format."""

import json
from collections.abc import Callable, Iterable
from itertools import groupby
from pathlib import Path
from typing import Any

import mdtraj

from ranndy.errors import InputError
from ranndy_app.memory import InMemory
from ranndy_app.molecules.boxes import box_vectors
from ranndy_app.molecules.composition import Composition
from ranndy_app.molecules.names import Clues
from ranndy_app.molecules.native import plain_name, reading
from ranndy_app.molecules.topologies.atom_table import AtomTable, Place, composition_of
from ranndy_app.molecules.topologies.maestro import read_maestro
from ranndy_app.molecules.topologies.text_formats import read_gro, read_pdb, read_psf
from ranndy_app.reading import filenames

_REMEDY = "Give a pdb, gro, tpr, psf, prmtop, mae or cms file with --top."


def load_composition(path: str | Path) -> Composition:
    if isinstance(path, InMemory):
        return composition_of(_table_of_frame(path.data))
    kind = filenames.format_of(path)
    if kind not in _READERS.keys() | filenames.WITH_TOPOLOGY:
        raise InputError(f"{path} is not in a topology format that can be read. {_REMEDY}")
    with reading(path, _REMEDY):
        table = _READERS.get(kind, _read_structure)(path)
    if not table.atoms:
        raise InputError(f"{path} lists no atoms. {_REMEDY}")
    return composition_of(table)


def subset(topology: mdtraj.Topology, atoms: Iterable[int]) -> mdtraj.Topology:
    """These atoms in this order, even if it divides a residue. mdtraj's renumbers residue 0."""
    result, copies = mdtraj.Topology(), dict[int, Any]()
    for chain, in_chain in groupby(map(topology.atom, atoms), lambda atom: atom.residue.chain):
        new_chain = result.add_chain(chain.chain_id)
        for residue, members in groupby(in_chain, lambda atom: atom.residue):
            copy = result.add_residue(residue.name, new_chain, residue.resSeq, residue.segment_id)
            copies |= {a.index: result.add_atom(a.name, a.element, copy) for a in members}
    for first, second in topology.bonds:
        if first.index in copies and second.index in copies:
            result.add_bond(copies[first.index], copies[second.index])
    return result


def _table_of(topology: mdtraj.Topology) -> AtomTable:
    atoms = [topology.atom(index) for index in range(topology.n_atoms)]
    return AtomTable(
        places=[
            Place(r.name, r.resSeq, "", r.chain.chain_id or "", r.segment_id, r.chain.index)
            for r in (atom.residue for atom in atoms)
        ],
        atoms=[Clues(atom.name, atom.element.symbol if atom.element else "") for atom in atoms],
        bonds=[(first.index, second.index) for first, second in topology.bonds],
    )


def _read_structure(path: str | Path) -> AtomTable:
    """Any other format in which mdtraj finds both atoms and coordinates."""
    kind = filenames.format_of(path)
    with plain_name(path) as name:
        first = (
            mdtraj.load(name)[0] if kind in (".mol2", ".hoomdxml") else mdtraj.load_frame(name, 0)
        )
    table = _table_of_frame(first)
    table.standardize = False
    table.lists_all_bonds = kind in (".mol2", ".gsd", ".hoomdxml", ".arc")
    return table


def _table_of_frame(first: mdtraj.Trajectory) -> AtomTable:
    table = _table_of(first.topology)
    table.xyz = first.xyz[0]
    table.box = None if first.unitcell_vectors is None else first.unitcell_vectors[0]
    return table


def _read_prmtop(path: str | Path) -> AtomTable:
    with plain_name(path) as name:
        topology = mdtraj.load_prmtop(name, standard_names=False)
    for residue in topology.residues:  # Amber counts residues from 1, and mdtraj from 0
        residue.resSeq = residue.index + 1
    table = _table_of(topology)
    table.lists_all_bonds = True
    return table


def _read_tpr(path: str | Path) -> AtomTable:
    from MDAnalysis.topology.TPRParser import TPRParser

    try:
        with plain_name(path) as name:
            parsed = TPRParser(name).parse()
    except NotImplementedError:
        raise InputError(
            f"{path} is from a version of GROMACS that MDAnalysis cannot read. Update MDAnalysis, "
            f"or give --top the file from: gmx editconf -f {path} -o top.gro"
        ) from None
    residues = parsed.tt.atoms2residues(range(parsed.n_atoms))
    # A tpr file names kinds of molecule, not chains.
    places = [
        Place(name, number, part=molecule)
        for name, number, molecule in zip(
            parsed.resnames.values,
            parsed.resids.values.tolist(),
            parsed.molnums.values.tolist(),
            strict=True,
        )
    ]
    symbols = parsed.elements.values if hasattr(parsed, "elements") else [""] * parsed.n_atoms
    return AtomTable(
        places=[places[residue] for residue in residues],
        atoms=list(map(Clues, parsed.names.values, symbols, parsed.masses.values.tolist())),
        bonds=[(int(first), int(second)) for first, second in parsed.bonds.values],
        lists_all_bonds=True,
        notes=["A tpr file's residues are counted from 1, whatever their numbers in a gro file."],
    )


def _read_hdf5(path: str | Path) -> AtomTable:
    # Not through mdtraj: it uses PyTables, which unpickles attributes as it opens a file.
    import netCDF4

    with plain_name(path) as name, netCDF4.Dataset(name) as dataset:
        dataset.set_auto_mask(False)
        if "topology" not in dataset.variables:
            return AtomTable([], [])
        stored = json.loads(dataset["topology"][0])
        xyz, lengths, angles = (
            dataset[key][:1] if key in dataset.variables and len(dataset[key]) else None
            for key in ("coordinates", "cell_lengths", "cell_angles")
        )
    rows = sorted(
        (
            atom["index"],
            Place(
                residue["name"],
                residue.get("resSeq", residue["index"]),
                chain=chain.get("chain_id") or "",
                segment=residue.get("segmentID", ""),
                part=part,
            ),
            Clues(atom["name"], atom["element"] or ""),
        )
        for part, chain in enumerate(stored["chains"])
        for residue in chain["residues"]
        for atom in residue["atoms"]
    )
    boxes = box_vectors(lengths, angles)
    return AtomTable(
        places=[place for _, place, _ in rows],
        atoms=[atom for _, _, atom in rows],
        bonds=[(first, second) for first, second in stored["bonds"]],
        xyz=None if xyz is None else xyz[0],
        box=None if boxes is None else boxes[0],
        standardize=False,
    )


_READERS: dict[str, Callable[[str | Path], AtomTable]] = {
    ".gro": read_gro,
    ".pdb": read_pdb,
    ".psf": read_psf,
    ".tpr": _read_tpr,
    **dict.fromkeys((".prmtop", ".parm7", ".prm7"), _read_prmtop),
    **dict.fromkeys((".h5", ".hdf5"), _read_hdf5),
    **dict.fromkeys(filenames.MAESTRO, read_maestro),
}
