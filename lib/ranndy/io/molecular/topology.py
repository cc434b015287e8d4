"""Loading a topology from any supported format."""

import json
from collections import defaultdict, deque
from collections.abc import Iterable
from pathlib import Path

import mdtraj
from mdtraj.core import element as elements
from mdtraj.core.topology import Chain, Residue

from ranndy.errors import InputError
from ranndy.io import filenames
from ranndy.io.molecular.maestro_topology import read_maestro
from ranndy.io.molecular.native import plain_name, reading
from ranndy.molecules.composition import is_heavy

_REMEDY = "Give a pdb, gro, psf, prmtop, mae or cms file with --top."


def load_topology(path: str | Path) -> mdtraj.Topology:
    """The topology with atoms in the file's order, and each residue there only once."""
    kind = filenames.format_of(path)
    if kind in filenames.MAESTRO:
        return read_maestro(path)
    if kind not in filenames.WITH_TOPOLOGY | filenames.BARE_TOPOLOGIES:
        raise InputError(f"{path} is not in a topology format that can be read. {_REMEDY}")
    with plain_name(path) as name, reading(path, _REMEDY):
        topology = _from_hdf5(name) if kind in (".h5", ".hdf5") else mdtraj.load_topology(name)
    if topology is None or topology.n_atoms == 0:
        raise InputError(f"{path} lists no atoms. {_REMEDY}")
    if kind in (".prmtop", ".parm7", ".prm7"):
        for residue in topology.residues:  # Amber counts residues from 1, and mdtraj from 0
            residue.resSeq = residue.index + 1
    owners = _owners_of_late_hydrogens(topology)
    return _rebuilt(topology, range(topology.n_atoms), owners) if owners else topology


def subset(topology: mdtraj.Topology, atoms: Iterable[int]) -> mdtraj.Topology:
    """The given atoms, in that order. mdtraj's own subset would renumber residue 0."""
    return _rebuilt(topology, atoms, {})


def _from_hdf5(name: str) -> mdtraj.Topology | None:
    # Not through mdtraj: it uses PyTables, which unpickles attributes as it opens a file.
    import netCDF4

    with netCDF4.Dataset(name) as dataset:
        if "topology" not in dataset.variables:
            return None
        stored = json.loads(dataset["topology"][0])
    topology = mdtraj.Topology()
    atoms = []
    for chain in stored["chains"]:
        new_chain = topology.add_chain(chain.get("chain_id"))
        for residue in chain["residues"]:
            new_residue = topology.add_residue(
                residue["name"], new_chain, residue.get("resSeq"), residue.get("segmentID", "")
            )
            atoms += [(atom, new_residue) for atom in residue["atoms"]]
    for atom, residue in sorted(atoms, key=lambda entry: entry[0]["index"]):
        topology.add_atom(atom["name"], elements.get_by_symbol(atom["element"] or "VS"), residue)
    for first, second in stored["bonds"]:
        topology.add_bond(topology.atom(first), topology.atom(second))
    return topology


def _owners_of_late_hydrogens(topology: mdtraj.Topology) -> dict[int, Residue]:
    """Where hydrogens follow all heavy atoms, mdtraj sees a second residue: find its first."""
    waiting: defaultdict[tuple[object, ...], deque[Residue]] = defaultdict(deque)
    owners = {}
    for residue in topology.residues:
        key = (residue.chain.chain_id, residue.segment_id, residue.resSeq, residue.name)
        if any(map(is_heavy, residue.atoms)):
            waiting[key].append(residue)
        elif waiting[key]:
            owners[residue.index] = waiting[key].popleft()
    return owners


def _rebuilt(
    topology: mdtraj.Topology, atoms: Iterable[int], owners: dict[int, Residue]
) -> mdtraj.Topology:
    result = mdtraj.Topology()
    chains: dict[int, Chain] = {}
    residues: dict[int, Residue] = {}
    copies = {}
    for index in atoms:
        atom = topology.atom(index)
        residue = owners.get(atom.residue.index, atom.residue)
        if residue.chain.index not in chains:
            chains[residue.chain.index] = result.add_chain(residue.chain.chain_id)
        if residue.index not in residues:
            residues[residue.index] = result.add_residue(
                residue.name, chains[residue.chain.index], residue.resSeq, residue.segment_id
            )
        copies[index] = result.add_atom(atom.name, atom.element, residues[residue.index])
    for first, second in topology.bonds:
        if first.index in copies and second.index in copies:
            result.add_bond(copies[first.index], copies[second.index])
    return result
