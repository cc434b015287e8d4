import numpy as np
import pytest

from ranndy_app.options import Options
from ranndy_app.pipeline import analyzed
from ranndy_app.preparation import with_files
from ranndy_app.storage.store import Store


@pytest.fixture
def colvar(tmp_path):
    """Write columns as PLUMED does, by default one time unit apart."""

    def write(name, **columns):
        columns = {"time": np.arange(len(next(iter(columns.values()))))} | columns
        fields = " ".join(name.replace("_", ".") for name in columns)
        values = np.column_stack(list(columns.values()))
        np.savetxt(tmp_path / name, values, "%.6f", header=f"! FIELDS {fields}", comments="#")
        return str(tmp_path / name)

    return write


@pytest.fixture
def analyze(tmp_path):
    """The workflow's steps in this process. Gives the summary and the states."""

    def run(*paths, **options):
        store = Store(tmp_path / "store", temporary=True)
        results = analyzed(with_files(Options.of({"files": paths} | options)), store)
        return results.summary, results.kinetics.states

    return run
