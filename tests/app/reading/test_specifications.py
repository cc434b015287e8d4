"""Files as their formats allow them, and as other programs write them."""

import netCDF4
import numpy as np
import pytest

from engine_files import save
from peptides import peptide
from ranndy_app.molecules.topologies.maestro import read_blocks
from ranndy_app.molecules.trajectories.opening import open_trajectory

RUN = peptide(2, n_frames=6)
TILTED = np.array([[3, 0, 0], [1, 4, 0], [0, 0, 5]])


def extended_xyz(write, comment, before="", end="\n"):
    frames = (
        f"{RUN.n_atoms}\n{comment.replace('NOW', str(50 * k))}\n"
        + "\n".join(f"C {before}{x:.5f} {y:.5f} {z:.5f}" for x, y, z in 10 * xyz)
        for k, xyz in enumerate(RUN.xyz)
    )
    return write("\n".join(frames) + end, "run.xyz")


@pytest.mark.parametrize(
    "comment",
    [
        'Lattice="30 0 0 10 40 0 0 0 50" pbc="T T T"',
        "Lattice=[[30, 0, 0], [10, 40, 0], [0, 0, 50]] pbc=[T, T, T]",
        "pbc = [True,True,True] Lattice = {3.0d1 0 0 10 40 0 0 0 50} flag",
        'note="a \\"Lattice=1\\" b" "Lattice"="30 0 0 10 40 0 0 0 50"',
    ],
)
def test_the_box_of_an_extended_xyz(write, comment):
    path = extended_xyz(write, f"{comment} Properties=species:S:1:id:I:1:pos:R:3", "7 ", end="")
    with open_trajectory(str(path), RUN.topology, "top") as reader:
        frames = reader.read(range(reader.n_frames), np.arange(RUN.n_atoms))
    assert frames.xyz == pytest.approx(RUN.xyz, abs=1e-5)
    assert frames.boxes[-1] == pytest.approx(TILTED)


def test_the_clock_of_lammps_in_an_extended_xyz(read, write, tmp_path):
    top = save(RUN[0], tmp_path / "top.pdb")
    found = read(extended_xyz(write, "Timestep=NOW0 Time=NOW"), top=top).survey
    assert (found.spacing, found.time_unit) == (50, "time units")
    assert read(extended_xyz(write, "Timestep=NOW"), top=top).survey.stamped == [True]


@pytest.mark.parametrize("title", ['"two\nlines"', '"a } b"', "a{1}", "}", '"# not a comment"'])
def test_maestro_values(write, title):
    rows = f"m_atom[1] {{\n # first #\n s_m_name\n :::\n 1 {title}\n :::\n }}"
    (block,) = read_blocks(write(f"f_m_ct {{\n s_m_title\n :::\n {title}\n {rows}\n}}\n", "a.mae"))
    assert (
        block.column("s_m_title") == block.child("m_atom").column("s_m_name") == [title.strip('"')]
    )


def test_the_settings_of_colvars_are_no_data(read, write, tmp_path):
    write("colvar {\n name d\n}\n", "colvars.conf")
    write("# step d\n0 1.5\n10 1.25\n20 1.75\n", "out.colvars.traj")
    assert read(tmp_path).values.ravel().tolist() == [1.5, 1.25, 1.75]


def test_the_elements_of_a_plumed_vector_have_its_period(read, write):
    header = "#! FIELDS time t.1 t.2 d\n#! SET min_t -pi\n#! SET max_t pi\n"
    found = read(write(header + "0 0.5 1.5 2.5\n1 0.25 1.25 2.25\n", "COLVAR")).survey
    assert found.periods == pytest.approx({0: 2 * np.pi, 1: 2 * np.pi})


def test_a_netcdf_file_without_a_molecule_says_what_it_is(refusal, tmp_path):
    with netCDF4.Dataset(tmp_path / "sea.nc", "w") as dataset:
        dataset.createDimension("time", 3)
        dataset.createVariable("salinity", "f4", ("time",))
    assert "NetCDF file of salinity" in refusal(tmp_path / "sea.nc")
