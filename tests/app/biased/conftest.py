import numpy as np
import pytest

from ranndy_app.pipeline import analyze_features
from ranndy_app.preparation import FeatureStore, check_inputs
from ranndy_app.reading.discovery import Request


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

    def run(*paths, topology=None, columns=None, **options):
        request = Request(tuple(map(str, paths)), topology and str(topology), columns=columns)
        found, tried = check_inputs(request, options, 0)
        results = analyze_features(FeatureStore(found, tmp_path / "store"), request, options, tried)
        return results.summary, results.kinetics.states

    return run
