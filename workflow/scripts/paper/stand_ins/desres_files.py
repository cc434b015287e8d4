"""Writing a simulated run in the layout of a D. E. Shaw Research delivery."""

from collections.abc import Iterable
from pathlib import Path

import mdtraj

from ranndy.atomic import atomic_path
from ranndy_app.molecules.native import plain_name, silenced
from ranndy_app.reading.desres import Run
from ranndy_app.storage.atomic import write_text


def quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def write_desres(
    parent: Path,
    name: str,
    run: int,
    trajectory: mdtraj.Trajectory,
    frames_per_piece: int,
    spacing_ps: float,
) -> Path:
    """Write `parent/DESRES-Trajectory_{name}-{run}-protein/` as it is delivered, and return it."""
    starts = range(0, len(trajectory), frames_per_piece)
    pieces = (trajectory.slice(slice(k, k + frames_per_piece), copy=False) for k in starts)
    return write_pieces(parent, name, run, pieces, spacing_ps)


def write_pieces(
    parent: Path, name: str, run: int, pieces: Iterable[mdtraj.Trajectory], spacing_ps: float
) -> Path:
    """The same for a run that does not fit in memory."""
    stem = f"{name}-{run}-protein"
    delivery = Path(parent) / f"DESRES-Trajectory_{stem}"
    layout, starts, first = Run(delivery / stem, stem), {}, 0
    for number, frames in enumerate(pieces):
        if not number:
            write_maestro(layout.topology, frames, stem)
        piece = layout.folder / f"{stem}-{number:03d}.dcd"
        with atomic_path(piece) as temporary, plain_name(temporary) as link, silenced():
            frames.save_dcd(link)
        starts[piece.name] = (first + 1) * spacing_ps
        first += len(frames)
    write_text(layout.times, "".join(f"{time:.15g},{file}\n" for file, time in starts.items()))
    return delivery


def write_maestro(path: Path, structure: mdtraj.Trajectory, title: str) -> None:
    """Write the first frame of `structure`."""
    topology = structure.topology
    atoms = []
    for index, (x, y, z) in enumerate(10 * structure.xyz[0]):
        atom = topology.atom(index)
        residue = atom.residue
        chain = (residue.chain.chain_id or "").strip() or chr(ord("A") + residue.chain.index % 26)
        names = " ".join(map(quoted, (chain, residue.segment_id, residue.name, atom.name)))
        atomic_number = atom.element.atomic_number if atom.element else 0
        atoms.append(f"{x:.4f} {y:.4f} {z:.4f} {residue.resSeq} {names} {atomic_number}")
    atom_keys = (
        "r_m_x_coord r_m_y_coord r_m_z_coord i_m_residue_number s_m_chain_name "
        "s_m_pdb_segment_name s_m_pdb_residue_name s_m_pdb_atom_name i_m_atomic_number"
    )
    bonds = [f"{first.index + 1} {second.index + 1} 1" for first, second in topology.bonds]
    write_text(
        path,
        "{\n  s_m_m2io_version\n  :::\n  2.0.0\n}\n"
        f"f_m_ct {{\n  s_m_title\n  :::\n  {quoted(title)}\n"
        f"{_table('m_atom', atom_keys.split(), atoms)}"
        f"{_table('m_bond', ['i_m_from', 'i_m_to', 'i_m_order'], bonds)}}}\n",
    )


def _table(name: str, keys: Iterable[str], rows: list[str]) -> str:
    numbered = (f"{number} {row}" for number, row in enumerate(rows, start=1))
    body = "".join(f"    {line}\n" for line in (*keys, ":::", *numbered, ":::"))
    return f"  {name}[{len(rows)}] {{\n{body}  }}\n"
