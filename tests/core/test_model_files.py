import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import ranndy
from processes import autoregressive

RUN = autoregressive(600, 0.8, width=2)
STORED = Path(__file__).parents[1] / "stored"


def examples():
    """One of every class that a file can hold. tests/stored has them as each format wrote them."""
    small, options = ranndy.RandomNetwork((12,), periodic={1: 9.0}), {"random_state": 0}
    return {
        "automatic": ranndy.Koopman(n_components=2, **options),
        "complex": ranndy.Koopman(basis=small, reversible=False, **options),
        "optimal": ranndy.ForwardBackward(basis=ranndy.OptimalBasis((12,)), **options),
        "vampnet": ranndy.Koopman(basis=ranndy.VAMPnet((6,), epochs=3), **options),
        "schrodinger": ranndy.Schrodinger(
            lambda x: x[:, 0] ** 2, n_components=1, basis=ranndy.RandomNetwork((40,)), **options
        ),
        "generator": ranndy.Generator(basis=small, **options),
        "ensemble": ranndy.Ensemble(ranndy.Koopman(basis=small, **options), 2),
    }


def answers(model):
    found = [model.eigenvalues_, model.transform(RUN[:5])]
    if isinstance(model, ranndy.Koopman):
        found += [model.eigenvalue_intervals(), model.density_ratios(RUN[:5]), model.score(RUN)]
    return np.concatenate([np.ravel(part) for part in found])


@pytest.mark.filterwarnings("ignore::ranndy.errors.DataWarning")
@pytest.mark.parametrize("name", examples())
def test_a_saved_model_gives_the_same_answers(name, tmp_path):
    model, path = examples()[name].fit(RUN), tmp_path / "a 'model' {é}"
    ranndy.save(model, path)
    loaded = ranndy.load(path)
    assert np.array_equal(answers(loaded), answers(model))
    assert vars(loaded).keys() == vars(model).keys()
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", examples())
def test_files_of_format_1_still_open(name):
    expected = np.load(STORED / "format-1" / "answers.npz")[name]
    assert np.allclose(
        answers(ranndy.load(STORED / "format-1" / f"{name}.npz")), expected, atol=1e-3
    )


@pytest.fixture
def saved(tmp_path):
    ranndy.save(examples()["complex"].fit(RUN), tmp_path / "model.npz")
    return tmp_path / "model.npz"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in (members | {name: change(members[name])}).items():
            archive.writestr(member, content)


def test_damage_anywhere_is_refused_or_harmless(saved):
    content, expected = saved.read_bytes(), answers(ranndy.load(saved))
    for place in range(0, len(content), 97):
        saved.write_bytes(content[:place] + bytes([content[place] ^ 0x55]) + content[place + 1 :])
        try:
            assert np.array_equal(answers(ranndy.load(saved)), expected)
        except ranndy.InputError as error:
            assert "damaged" in str(error)
    saved.write_bytes(content[:-100])
    with pytest.raises(ranndy.InputError, match="fit the model again"):
        ranndy.load(saved)


def test_a_newer_format_asks_for_an_upgrade(saved):
    rewrite(saved, "model.json", lambda text: json.dumps(json.loads(text) | {"format_version": 99}))
    with pytest.raises(ranndy.InputError, match=r"version 99.*Upgrade"):
        ranndy.load(saved)


def test_a_pickled_array_is_not_loaded(saved, tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}], dtype=object))
    rewrite(saved, "0.npy", lambda _: (tmp_path / "objects.npy").read_bytes())
    with pytest.raises(ranndy.InputError, match="damaged"):
        ranndy.load(saved)


def test_a_failed_save_keeps_the_old_file(saved):
    before, model = saved.read_bytes(), ranndy.load(saved)
    model.extra_ = np.array([{}], dtype=object)
    with pytest.raises(ValueError, match="Object arrays"):
        ranndy.save(model, saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
