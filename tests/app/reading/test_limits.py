"""Input beyond a limit is refused by name, in a process that may hold 500 MB."""

import gzip
import io
import os
import sys
import zipfile

import numpy as np
import pytest

from command_line import run
from engine_files import save
from peptides import peptide

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (500_000_000,) * 2)
from ranndy import InputError
from ranndy_app.options import Options
from ranndy_app.inputs.survey import survey
try:
    survey(Options(sys.argv[1:2], *sys.argv[2:]))
except InputError as error:
    print(error)
"""


def wide(count):
    return (",".join(["0.5"] * count) + "\n").encode() * 6


def packed(content):
    """Two gigabytes, as gzip members one after another."""
    return gzip.compress(content * (10_000_000 // len(content))) * 200


def array(shape):
    buffer = io.BytesIO()
    np.save(buffer, np.zeros(shape, np.float32))
    return buffer.getvalue()


def archive():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("x.npy", array((10_000_000, 2)))
    return buffer.getvalue()


BEYOND = {
    "columns.csv": (lambda: wide(1_000_000), "the limit is 100,000"),
    "features.csv": (lambda: wide(30_000), "the limit is 25,000"),
    "columns.npy": (lambda: array((3, 1_000_000)), "the limit is 100,000"),
    "line.csv": (lambda: b"x,y\n" + b"1" * 40_000_000, "longer than the limit of 16 MB"),
    "line.xyz": (lambda: b"21\n" + b"1" * 40_000_000, "longer than the limit of 16 MB"),
    "line.csv.gz": (lambda: packed(b"1"), "unpacks to more than the limit"),
    "rows.csv.gz": (lambda: packed(b"1.5,2.5\n"), "unpacks to more than the limit"),
    "rows.xyz.gz": (lambda: packed(b"1\n\nC 0 0 0\n"), "unpacks to more than the limit"),
    "rows.npz": (archive, "unpacks to more than the limit"),
    "top.pdb.gz": (lambda: packed(b"REMARK\n"), "unpacks to more than the limit"),
}


@pytest.mark.parametrize("name", BEYOND)
def test_a_limit_is_named(name, write, tmp_path):
    content, limit = BEYOND[name]
    files = [write(content(), name)]
    if ".xyz" in name:
        files.append(save(peptide(3)[0], tmp_path / "top.pdb"))
    if name.startswith("top"):
        files.insert(0, save(peptide(3), tmp_path / "run.xtc"))
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # each reserves a buffer
    assert limit in run(sys.executable, "-c", CAPPED, *files, env=one_thread).stdout
