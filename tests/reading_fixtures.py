from types import SimpleNamespace

import numpy as np
import pytest

from ranndy.errors import InputError
from ranndy_app.inputs.extraction import extract
from ranndy_app.inputs.survey import Survey, split_runs, survey
from ranndy_app.options import Options


@pytest.fixture
def read(tmp_path_factory):
    """Take paths through the same steps as the workflow does."""
    out = tmp_path_factory.mktemp("features") / "features.npy"

    def run(*paths, top=None, **options):
        request = Options(tuple(map(str, paths)), top and str(top), **options)
        found = Survey.from_json(survey(request).to_json())
        arrays = []
        for index in range(len(found.files)):
            extract(found, index, out)
            arrays.append(np.load(out))
        runs, warnings = split_runs(found)
        return SimpleNamespace(
            survey=found,
            values=np.concatenate(arrays),
            runs=runs,
            warnings=" ".join(found.warnings + warnings),
            notes=" ".join(found.notes),
        )

    return run


@pytest.fixture
def refusal(read):
    """The one-line message with which the input is refused."""

    def run(*paths, **options):
        with pytest.raises(InputError) as caught:
            read(*paths, **options)
        assert "\n" not in str(caught.value)
        return str(caught.value)

    return run


@pytest.fixture
def write(tmp_path):
    def run(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return run
