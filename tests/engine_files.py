"""Writers of what simulation programs write, following each format's description."""

import struct

import netCDF4
import numpy as np


def save(trajectory, path):
    trajectory.save(str(path))
    return path


def wrapped(xyz, cells, periodic=(True, True, True)):
    """Every atom on its own, along the periodic edges."""
    return xyz - np.floor(xyz @ np.linalg.inv(cells)) * periodic @ cells


def symmetric(cells):
    """CHARMM's form of each box, and the rotation that takes positions along with it."""
    values, axes = np.linalg.eigh(cells @ cells.mT)
    shapes = axes * np.sqrt(values)[:, None] @ axes.mT
    return shapes, np.linalg.solve(cells, shapes)


def write_dcd(path, xyz, cells=None, *, version=24, fixed=(), order="<"):
    """`cells` has the six stored numbers of each frame."""

    def record(data):
        mark = struct.pack(f"{order}i", len(data))
        return mark + data + mark

    def integers(*values):
        return np.array(values, f"{order}i4").tobytes()

    control = [len(xyz), 0, 1, *[0] * 5, len(fixed), 0, cells is not None, *[0] * 8, version]
    free = np.setdiff1d(np.arange(xyz.shape[1]), fixed)
    records = [b"CORD" + integers(*control), integers(1) + b" " * 80, integers(xyz.shape[1])]
    records += [integers(*free + 1)] if len(fixed) else []
    for frame, positions in enumerate(10 * xyz):
        records += [] if cells is None else [np.array(cells[frame], f"{order}f8").tobytes()]
        moving = positions[free] if frame else positions
        records += [axis.astype(f"{order}f4").tobytes() for axis in moving.T]
    path.write_bytes(b"".join(map(record, records)))
    return path


def write_charmm(path, xyz, cells, **options):
    shapes, turns = symmetric(np.asarray(cells, dtype=float))
    stored = 10 * shapes[:, [0, 1, 1, 2, 2, 2], [0, 0, 1, 0, 1, 2]]
    return write_dcd(path, xyz @ turns, stored, **{"version": 41} | options)


def write_dump(path, xyz, cells, steps, *, columns="id type xs ys zs", bounds="pp pp pp", **more):
    """`more` may hold units, times, per_nm, first_id and general."""
    scale, origin, text = more.get("per_nm", 10), np.array([-0.7, 0.4, 1.1]), ""
    text += f"ITEM: UNITS\n{more['units']}\n" if "units" in more else ""
    for frame, (positions, cell) in enumerate(zip(xyz, scale * cells, strict=True)):
        text += f"ITEM: TIME\n{more['times'][frame]:.16g}\n" if "times" in more else ""
        text += f"ITEM: TIMESTEP\n{steps[frame]}\nITEM: NUMBER OF ATOMS\n{len(positions)}\n"
        if more.get("general"):
            kind, rows = "abc origin ", np.column_stack([cell, origin])
        else:
            corners = origin + np.indices((2, 2, 2)).reshape(3, -1).T @ cell
            tilts = cell[[1, 2, 2], [0, 0, 1]].round(4)
            kind = "xy xz yz " if tilts.any() else ""
            rows = np.column_stack([corners.min(0), corners.max(0), *[tilts] * bool(kind)])
        text += f"ITEM: BOX BOUNDS {kind}{bounds}\n"
        text += "".join(" ".join(f"{value:.16e}" for value in row) + "\n" for row in rows)
        text += f"ITEM: ATOMS {columns}\n"
        names = columns.split()
        shuffled = np.random.default_rng(frame).permutation(len(positions))
        fractions, placed = scale * positions @ np.linalg.inv(cell), scale * positions + origin
        for atom in shuffled if "id" in names else range(len(positions)):
            cells_of = {"id": atom + more.get("first_id", 1), "type": "CT"}
            for axis, letter in enumerate("xyz"):
                cells_of |= dict.fromkeys([letter, f"{letter}u"], placed[atom, axis])
                cells_of |= dict.fromkeys([f"{letter}s", f"{letter}su"], fractions[atom, axis])
            text += " ".join(str(cells_of[name]) for name in names) + "\n"
    path.write_text(text)
    return path


def write_netcdf(path, run, *, kind="coordinates", time_unit="picosecond", form="64BIT_DATA"):
    """As LAMMPS does, with steps for times and the time step as their factor."""
    scaled = kind == "scaled_coordinates"
    with netCDF4.Dataset(path, "w", format=f"NETCDF3_{form}") as file:
        file.Conventions = "AMBER"
        for name, size in (("frame", None), ("atom", run.n_atoms), ("spatial", 3)):
            file.createDimension(name, size)
        variables = {
            "time": (run.time * 10, time_unit),
            "cell_lengths": (10 * run.unitcell_lengths, "Angstrom"),
            "cell_angles": (run.unitcell_angles, "degree"),
            kind: (run.xyz @ np.linalg.inv(run.unitcell_vectors), "")
            if scaled
            else (10 * run.xyz, "Angstrom"),
        }
        for name, (values, unit) in variables.items():
            axes = {1: ["frame"], 2: ["frame", "spatial"], 3: ["frame", "atom", "spatial"]}
            file.createVariable(name, "f4", axes[values.ndim])[:] = values
            file[name].units = unit
        file["time"].scale_factor = np.float32(0.1)
    return path


def write_extended_xyz(path, xyz, cells, periodic="T T T"):
    with path.open("w") as file:
        for positions, cell in zip(10 * xyz, 10 * cells, strict=True):
            lattice = " ".join(map(str, cell.ravel()))
            layout = "Properties=id:I:1:species:S:1:pos:R:3"
            file.write(f'{len(positions)}\nLattice="{lattice}" {layout} pbc="{periodic}"\n')
            file.writelines(f"{n} C {x} {y} {z}\n" for n, (x, y, z) in enumerate(positions))
    return path


def write_models(path, run):
    """A PDB file as gmx trjconv writes it: a time and a cell above every model."""
    with path.open("w") as file:
        for number, frame in enumerate(run, start=1):
            lines = save(frame, path.with_name("model.pdb")).read_text().splitlines(True)
            file.write(f"TITLE     made up t= {frame.time[0]:9.5f} step= {50 * number}\n")
            file.writelines(line for line in lines if line.startswith("CRYST1"))
            file.write(f"MODEL {number:8d}\n")
            file.writelines(line for line in lines if line.startswith(("ATOM", "HETATM", "TER")))
            file.write("ENDMDL\n")
    path.with_name("model.pdb").unlink()
    return path


def write_mdcrd(path, xyz, cells):
    """`cells` has the three or six numbers of each frame's last line."""
    with path.open("w") as file:
        file.write("made up\n")
        for positions, cell in zip(10 * xyz.reshape(len(xyz), -1), cells, strict=True):
            for row in (*np.split(positions, range(10, len(positions), 10)), cell):
                file.write("".join(f"{value:8.3f}" for value in row) + "\n")
    return path


def write_prmtop(path, topology, box=None):
    sections = {
        "POINTERS": [topology.n_atoms, *[0] * 10, topology.n_residues, *[0] * 19],
        "ATOM_NAME": [atom.name for atom in topology.atoms],
        "ATOMIC_NUMBER": [atom.element.atomic_number for atom in topology.atoms],
        "RESIDUE_LABEL": [residue.name for residue in topology.residues],
        "RESIDUE_POINTER": [residue.atom(0).index + 1 for residue in topology.residues],
        "BONDS_INC_HYDROGEN": [],
        "BONDS_WITHOUT_HYDROGEN": [
            value for a, b in topology.bonds for value in (3 * a.index, 3 * b.index, 1)
        ],
    }
    text = "%VERSION  VERSION_STAMP = V0001.000\n"
    for flag, values in sections.items():
        layout, cell, size = (
            ("20a4", "{:<4s}", 20) if flag[-4:] in "NAME LABEL" else ("10I8", "{:8d}", 10)
        )
        rows = (
            "".join(map(cell.format, values[i : i + size])) for i in range(0, len(values), size)
        )
        text += f"%FLAG {flag}\n%FORMAT({layout})\n" + "\n".join(rows) + "\n"
    if box:
        numbers = "".join(f"{value:16.8E}" for value in box)
        text += f"%FLAG BOX_DIMENSIONS\n%FORMAT(5E16.8)\n{numbers}\n"
    path.write_text(text)
    return path
