"""Topologies from and to Maestro files, which mdtraj does not read."""

from pathlib import Path

import mdtraj
from mdtraj.core import element as elements
from mdtraj.core.topology import Atom, Chain, Residue

from ranndy.errors import InputError
from ranndy.io.molecular.maestro import Block, read_blocks


def read_maestro(path: str | Path) -> mdtraj.Topology:
    """The atoms and bonds of a .mae or .cms file, in the order of its trajectories."""
    structures = [block for block in read_blocks(path) if block.name in ("f_m_ct", "p_m_ct")]
    # A .cms file lists the whole system first, and then all of it again in parts.
    parts = [block for block in structures if block.column("s_ffio_ct_type") != ["full_system"]]
    topology = mdtraj.Topology()
    try:
        for structure in parts or structures:
            _add_structure(topology, structure)
    except (ValueError, KeyError) as error:
        raise InputError(
            f"{path} has an invalid residue number, element or bond ({error}). Export it again."
        ) from None
    if not any(structure.child("m_atom").n_rows for structure in structures):
        raise InputError(
            f"{path} lists no atoms: its m_atom block is empty or missing. Give another topology "
            "of the trajectory with --top."
        )
    return topology


def _add_structure(topology: mdtraj.Topology, structure: Block) -> None:
    chains: dict[tuple[str, str], Chain] = {}
    # Looking residues up, not just continuing the last, keeps hydrogens listed late in theirs.
    residues: dict[tuple[str, ...], Residue] = {}
    real = structure.child("m_atom")
    added: list[Atom] = []
    for table in (real, structure.child("ffio_ff").child("ffio_pseudo")):
        rows = zip(
            table.column("s_m_chain_name", "s_ffio_chain_name"),
            table.column("s_m_pdb_segment_name", "s_ffio_pdb_segment_name"),
            table.column("i_m_residue_number", "i_ffio_residue_number"),
            table.column("s_m_insertion_code"),
            table.column("s_m_pdb_residue_name", "s_ffio_pdb_residue_name"),
            table.column("s_m_pdb_atom_name", "s_m_atom_name", "s_ffio_atom_name"),
            table.column("i_m_atomic_number"),
            strict=True,
        )
        for chain, segment, number, insertion, residue_name, name, atomic_number in rows:
            if table is real:
                element = _element(atomic_number, name)
            else:
                element, name = elements.virtual, name or "V"
            if (chain, segment) not in chains:
                chains[chain, segment] = topology.add_chain(chain or None)
            key = (chain, segment, number, insertion, residue_name)
            if key not in residues or _starts_another(residues[key], name, element, added):
                residues[key] = topology.add_residue(
                    residue_name or "UNK", chains[chain, segment], int(number or 0), segment
                )
            added.append(topology.add_atom(name or element.symbol, element, residues[key]))

    bonds = structure.child("m_bond")
    by_number = dict(enumerate(added, start=1))
    ends = zip(bonds.column("i_m_from"), bonds.column("i_m_to"), strict=True)
    for first, second in sorted({tuple(sorted(map(int, pair))) for pair in ends}):
        topology.add_bond(by_number[first], by_number[second])


def _starts_another(
    residue: Residue, name: str, element: elements.Element, added: list[Atom]
) -> bool:
    """Whether a residue number has come round again, as in an unnamed second chain."""
    return (
        element.atomic_number > 1
        and residue is not added[-1].residue
        and any(atom.name == name for atom in residue.atoms)
    )


def _element(atomic_number: str, name: str) -> elements.Element:
    if not atomic_number:
        letter = name.lstrip("0123456789")[:1].upper()
        return elements.get_by_symbol(letter) if letter in set("HCNOPS") else elements.virtual
    number = int(atomic_number)
    if number == 1:  # the table would give deuterium
        return elements.hydrogen
    return elements.Element.getByAtomicNumber(number) if number > 0 else elements.virtual
