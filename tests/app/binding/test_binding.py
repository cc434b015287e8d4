"""Binding constants: exact ones from a given network, and those of a simulated ligand."""

import mdtraj
import numpy as np
import pytest

import ligand_runs as runs
import ranndy
from ligand_runs import DECOY, FREE, MOUTH, POCKET
from ranndy.errors import InputError
from ranndy_app.binding.constants import summarize_ligands
from ranndy_app.inputs.ligand_contacts import LigandContacts, packed
from ranndy_app.inputs.survey import survey
from ranndy_app.kinetics.transition_network import TransitionNetwork
from ranndy_app.options import Options
from shared_data import shared

SECONDS = runs.FRAME_PS * 1e-12
ASKED = {"ligand": "resname LIG", "temperature": 300, "progress": False}


def answered(rates, path, edge=5, sites=None, **changes):
    """The summary for exact `rates`. State s touches residue sites[s] alone, and the free none."""
    labels = np.repeat(path, 1000)
    count = labels.max() + 1
    generator = np.zeros((count, count))
    for (source, target), rate in rates.items():
        generator[source, target] = rate * SECONDS * (runs.molar(edge) if source == FREE else 1)
    generator -= np.diag(generator.sum(axis=1))
    network = TransitionNetwork(np.tile(generator, (3, 1, 1)), np.bincount(labels) * 1.0, 0.95)
    touches = np.eye(4, dtype=bool)[np.array(sites or range(4))[labels], 1:]
    rows = packed(np.full(len(labels), edge**3), touches)
    contacts = LigandContacts(["LIG1"], ["A", "B", "C"], 0.45, True, 0, [rows])
    given = {"network": network, "frame_time": 100, "time_unit": "ps", "temperature": 300}
    given["populations"] = network.populations().value
    return summarize_ligands(contacts, [labels], **given | changes)["binding"]


@pytest.mark.parametrize("edge", [4, 9])
def test_the_constants_of_two_steps_do_not_depend_on_the_box_or_a_decoy(edge):
    found = answered(runs.TWO_STEPS, [FREE, MOUTH, POCKET, MOUTH, FREE, DECOY] * 5, edge)
    assert found["state_names"] == ["unbound", "bound", "in between", "in between"]
    for name, exact in runs.TWO_STEPS_TRUTH._asdict().items():
        assert found[name] == pytest.approx(exact)
    assert (found["n_bindings"], found["n_unbindings"], found["warnings"]) == (5, 5, [])


def test_states_at_one_site_are_bound_together():
    rates = {(0, 1): 1e10, (1, 0): 1e8, (1, 2): 1e8, (2, 1): 1e8 / 3}
    found = answered(rates, [0, 1, 2, 1] * 6, sites=[0, 1, 1])
    assert found["state_names"] == ["unbound", "bound", "bound"]
    assert (found["k_on"], found["k_off"]) == pytest.approx((1e10, 1e8 / 4))


def test_a_ligand_that_never_leaves_has_only_bounds():
    found = answered({(FREE, POCKET): 1e10}, [FREE, POCKET, POCKET])
    highest = -np.log(0.05) / (2000 * SECONDS)
    assert found["k_on"] == pytest.approx(1e10)
    assert np.isnan([found["k_off"], found["free_energy"]]).all()
    assert found["k_off_interval"] == pytest.approx([0, highest])
    weakest = runs.constants(1e10, highest).free_energy
    assert found["free_energy_interval"] == pytest.approx([-np.inf, weakest])
    assert "k_off is below 1.5e+07 /s" in found["headline"]
    assert "k_off is only a bound" in found["warnings"][0]

    always = answered({}, [0, 0], sites=[1])
    assert always["k_off_interval"] == pytest.approx([0, highest])
    assert np.isnan(always["k_on_interval"]).all()


def test_a_ligand_that_only_leaves_has_a_bound_on_k_on():
    found = answered({(POCKET, FREE): 1e8}, [POCKET, FREE])
    highest = -np.log(0.05) / (1000 * SECONDS * runs.molar(5))
    assert found["k_off"] == pytest.approx(1e8)
    assert found["k_on_interval"] == pytest.approx([0, highest])
    assert found["free_energy_interval"][1] == np.inf


@pytest.mark.parametrize(
    ("changes", "unknown", "warning"),
    [
        ({"time_unit": "frames"}, ["k_on", "k_off"], "--dt"),
        ({"temperature": None}, ["free_energy"], ""),
        ({"network": None}, ["k_on", "k_off", "free_energy"], "biased"),
        ({"sites": [0, 0]}, ["k_on", "k_off", "free_energy"], "In no state"),
    ],
)
def test_what_cannot_be_known_is_not_given(changes, unknown, warning):
    found = answered(runs.ONE_STEP, [FREE, POCKET] * 6, **changes)
    assert [name for name in runs.Constants._fields if np.isnan(found[name])] == unknown
    assert warning in "".join(found["warnings"])


@pytest.fixture(scope="module")
def small_box():
    return runs.simulate(runs.ONE_STEP, 5, 2000, np.random.default_rng(0))


@pytest.mark.parametrize("edge", [5, 7])
def test_a_simulated_ligand_gives_the_constants_of_its_true_path(edge):
    run, states = runs.simulate(runs.ONE_STEP, edge, 8000, np.random.default_rng(0))
    result = ranndy.analyze(run, **ASKED, stride=2)
    found, steps, dwell = result.summary["binding"], np.diff(states), np.bincount(states) * SECONDS
    counted = runs.constants(
        np.sum(steps > 0) / dwell[FREE] / runs.molar(edge), np.sum(steps < 0) / dwell[POCKET]
    )
    for name, truth in counted._asdict().items():
        low, high = found[f"{name}_interval"]
        assert low < truth < high
        assert found[name] == pytest.approx(truth, rel=0.2)
    bound = found["state_names"].index("bound")
    nearest = np.linalg.norm(runs.BEADS - runs.SITES[0], axis=1).argmin()
    assert str(run.topology.residue(nearest)) in result.summary["ligands"][0]["residues"][bound]
    assert np.mean((result.assign(run).labels[0] == bound) == states) > 0.95


def test_the_report_names_the_states_and_follows_other_states(small_box, tmp_path):
    run, states = small_box[0][:], small_box[1]
    run.topology.residue(-1).name = "<i>"
    ranndy.analyze(run, **ASKED | {"ligand": "resSeq 100", "out": tmp_path})
    page = (tmp_path / "report.html").read_text()
    assert "Binding of &lt;i&gt;100" in page
    assert "<i>100" not in page
    assert "unbound" in page
    assert "kJ/mol" in page

    merged = ranndy.load(tmp_path).with_states([[0, 1]])
    assert merged.summary["binding"]["k_off_interval"] == [None, None]
    assert "no binding constants" in merged.summary["warnings"][-1]
    again = merged.with_states([states]).summary
    assert "no binding constants" not in "".join(again["warnings"])
    assert again["binding"]["n_bindings"] == np.sum(np.diff(states) > 0)


def test_without_the_option_each_state_says_how_often_the_ligand_touches(small_box):
    run = small_box[0][:1500]
    result = ranndy.analyze(run, features="torsions", states=1, progress=False)
    pairs = run.topology.select_pairs("resname LIG", "name CA")
    touching = mdtraj.compute_distances(run, pairs).min(axis=1) < 1.1
    assert result.summary["binding"] is None
    assert result.summary["ligands"][0]["touching"] == pytest.approx([touching.mean()], abs=1e-3)


def test_a_large_protein():
    data = shared("faults/large-protein-ligand")
    asked = ASKED | {"ligand": "resname BEN", "top": data / "top.gro"}
    found = ranndy.analyze(data / "run.xtc", **asked).summary["binding"]
    run = mdtraj.load(data / "run.xtc", top=data / "top.gro")
    pairs = run.topology.select_pairs("resname BEN", "name CA")
    bound = mdtraj.compute_distances(run, pairs).min(axis=1) < 2
    left = np.sum(bound[:-1] & ~bound[1:]) / (bound.sum() * run.timestep * 1e-12)
    assert found["state_names"] == ["unbound", "bound"]
    assert found["k_off_interval"][0] < left < found["k_off_interval"][1]


@pytest.fixture
def two_copies(tmp_path):
    rng = np.random.default_rng(0)
    paths = [np.full((20, 3), 2.0), np.full((20, 3), -1.5)]
    run = runs.trajectory(paths, runs.tumbling(20, rng), 6, rng)
    run[0].save(tmp_path / "top.gro")
    run.save(tmp_path / "run.xtc")
    run.unitcell_vectors = None
    run.save(tmp_path / "open.xtc")
    np.save(tmp_path / "table.npy", rng.normal(size=(50, 2)))

    def surveyed(file="run.xtc", **request):
        top = str(tmp_path / "top.gro") if file.endswith("xtc") else None
        return survey(Options((str(tmp_path / file),), top, **request))

    return surveyed


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"ligand": "resname BEN"}, "--ligand 'resname BEN' matches no atom"),
        ({"ligand": "resname LIG and ("}, "--ligand .* not a valid selection"),
        ({"ligand": ""}, "--ligand is empty"),
        ({"ligand": "resname LIG"}, "2 molecules .*'resid 60'"),
        ({"ligand": "resid 60", "select": "resid 60"}, "no other molecule"),
        ({"ligand": "resid 60", "file": "open.xtc"}, "no periodic box"),
        ({"ligand": "resid 60", "file": "table.npy"}, "--ligand applies to trajectories"),
        ({"features": "ligand"}, "Select its atoms with --ligand"),
    ],
)
def test_refusals(two_copies, given, message):
    with pytest.raises(InputError, match=message):
        two_copies(**given)


def test_the_ligand_joins_a_selection_and_other_features(two_copies):
    found = two_copies(ligand="resid 61", select="resid 0 to 9", features="torsions")
    assert found.features == "torsions+ligand"
    assert found.labels[-10:-8] == ["contact LIG101-LEU1", "contact LIG101-SER2"]
    assert found.complex["other_copies"] == 1
    assert two_copies().complex["ligands"] == ["LIG100", "LIG101"]


def test_the_bound_site_is_that_of_the_longest_stay_even_if_it_is_never_left():
    rates = {(0, 2): 1e11, (2, 0): 1e9, (0, 1): 1e8}
    found = answered(rates, [0, 2] * 8 + [0, 1])
    assert found["state_names"] == ["unbound", "bound", "in between"]
    assert found["k_on"] == pytest.approx(1e8)


def test_the_headline_names_the_site_and_an_equal_one():
    rates = {(0, 1): 1e10, (1, 0): 1e8, (0, 2): 1e10, (2, 0): 1.05e8}
    found = answered(rates, [0, 1, 0, 2] * 6)
    assert found["equal_sites"] == [{"state": 3, "site": ["B"]}]
    assert "LIG1 at A," in found["headline"]
    assert "as long at B" in found["headline"]
