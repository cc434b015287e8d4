"""Compare two result folders, timings aside: python tests/same_numbers.py FIRST SECOND."""

import json
import sys
from pathlib import Path

import numpy as np

RECORDED = ("eigenvalues", "intervals", "held_out_vamp2", "eigenvalue_intervals", "populations")


def numbers(folder):
    found = {}
    for path in (*folder.glob("figures/*.npz"), *folder.glob("analyses/*/figures/*.npz")):
        with np.load(path) as arrays:
            found |= {f"{path.relative_to(folder)}: {name}": arrays[name] for name in arrays}
    for path in (*folder.glob("models/*/*.json"), *folder.glob("analyses/*/summary.json")):
        record = json.loads(path.read_text())
        found |= {
            f"{path.relative_to(folder)}: {k}": np.array(record[k]) for k in RECORDED if k in record
        }
    return found


def assert_same_numbers(first, second, partly=False):
    """With `partly`, the first folder may hold only some of the results."""
    ours, theirs = numbers(Path(first)), numbers(Path(second))
    assert ours
    assert partly or ours.keys() == theirs.keys()
    for name, values in ours.items():
        if values.dtype.kind == "f":
            np.testing.assert_allclose(theirs[name], values, rtol=1e-9, atol=1e-12, err_msg=name)
        else:
            np.testing.assert_array_equal(theirs[name], values, err_msg=name)
    return len(ours)


if __name__ == "__main__":
    print(f"All {assert_same_numbers(*sys.argv[1:])} arrays agree.")
