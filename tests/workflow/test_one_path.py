"""Every option gives the same analysis through the command, Python and Snakemake."""

import inspect
import re
import sys

import mdtraj
import numpy as np
import pytest
import yaml

import ligand_runs
import ranndy
from command_line import ROOT, run, summary
from exportable import colvar, folding, two_wells
from ranndy_app.cli import _parser, main
from ranndy_app.launch.settings import bundled
from ranndy_app.options import DECLARED, flag_of, keyword_of

SEED = 3
CASES = {
    "pieces": {
        "files": ["piece1.csv", "piece2.csv"],
        **{"columns": ["x", "turn"], "periodic": {"turn": 6.2832}, "pieces": True},
        **{"stride": 2, "dt": "1ps", "lag": "4ps"},
        **{"n_components": 3, "n_states": 2, "basis": "paper"},
    },
    "clusters": {"files": ["clusters.txt"], "discrete": True, "kinetic_lag": 2},
    "ligand": {
        "files": ["ligand.xtc"],
        **{"topology": "ligand.pdb", "ligand": "resname LIG", "temperature": 300},
    },
    "peptide": {
        "files": ["peptide.xtc"],
        **{"topology": "peptide.pdb", "features": "torsions", "select": "resid 1 to 5"},
        **{"bias": ["opes.bias"], "bias_file": ["COLVAR"], "kT": 1, "keep_bias": ["wall*"]},
    },
    "weights": {
        "files": ["weighted.csv"],
        **{"weights": "w", "weight_scale": "linear"},
        **{"trajectories": ["peptide.xtc"], "topology": "peptide.pdb"},
    },
    "windows": {"windows": "metadata", "temperature": 120, "energy_unit": "kJ/mol"},
}
WITH_SURVEY_JOBS = (
    "import sys, ranndy_app.cli as cli, ranndy_app.launch.plan as plan;"
    "plan.BATCH_MEGABYTES = 0.01; plan._MEGABYTES_TO_OPEN = 0; sys.exit(cli.main())"
)


def write_inputs(folder):
    rng, frames = np.random.default_rng(0), two_wells(1200)
    for name, piece in zip(CASES["pieces"]["files"], np.split(frames, 2), strict=True):
        np.savetxt(folder / name, piece, delimiter=",", header="x,y,turn", comments="")
    np.savetxt(folder / "clusters.txt", np.digitize(frames[:, 0], np.arange(-2, 2, 0.5)), "%9d")
    bound_and_free = ligand_runs.simulate(ligand_runs.ONE_STEP, 5, 600, rng)[0]
    molecules = {"ligand": bound_and_free, "peptide": folding(1200)}
    for name, trajectory in molecules.items():
        trajectory.save(folder / f"{name}.xtc")
        trajectory[0].save(folder / f"{name}.pdb")
    psi = np.sin(mdtraj.compute_psi(molecules["peptide"])[1][:, 2])
    bias = np.column_stack([psi, 0.1 * psi, psi.clip(0.9) - 0.9])
    colvar(folder / "COLVAR", bias, names=("x", "opes.bias", "wall.bias"))
    weighted = np.column_stack([psi, np.exp(psi / 2)])
    np.savetxt(folder / "weighted.csv", weighted, delimiter=",", header="x,w", comments="")
    for centre in range(3):
        series = np.column_stack([np.arange(90), rng.normal(centre, 1, 90)])
        np.savetxt(folder / f"window{centre}", series)
    (folder / "metadata").write_text("".join(f"window{n} {n} 1\n" for n in range(3)))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The inputs, and what Snakemake has made of them."""
    write_inputs(folder := tmp_path_factory.mktemp("options"))
    config = {"paper": False, "seed": SEED, "analyses": CASES}
    (folder / "my.yaml").write_text(yaml.safe_dump(config))
    run(sys.executable, "-c", WITH_SURVEY_JOBS, "paper", "--configfile", "my.yaml", cwd=folder)
    return folder


def words_of(name, value):
    if name == "files":
        return value
    if isinstance(value, dict):
        value = [f"{key}={value[key]}" for key in value]
    if value is True:
        return [flag_of(name)]
    return [flag_of(name), ",".join(value) if isinstance(value, list) else str(value)]


@pytest.mark.parametrize("case", CASES)
def test_three_ways_in_give_one_summary(case, folder, monkeypatch):
    monkeypatch.chdir(folder)
    given = CASES[case] | {"seed": SEED}
    words = [word for name in given for word in words_of(name, given[name])]
    assert main(["analyze", *words, "--out", case]) == 0
    keywords = {keyword_of(name): given[name] for name in given if name != "files"}
    in_python = ranndy.analyze(given.get("files"), **keywords, progress=False).summary
    assert summary(folder / case) == in_python == summary(folder / "results" / "analyses" / case)
    assert "Checking the files" in (folder / f"results/logs/survey/{case}.log").read_text()
    log = (folder / "results" / "analyses" / case / "logs" / "analyze.log").read_text()
    assert "Checking the files" not in log


def test_the_cases_the_schema_and_the_manual_have_every_option():
    assert {"seed", *(name for case in CASES.values() for name in case)} == {"files", *DECLARED}
    schema = bundled("schema.yaml")["properties"]
    keys = schema["analyses"]["additionalProperties"]["properties"] | {"seed": schema["seed"]}
    assert set(keys) == {"files", "stand_in", *DECLARED}
    for name, option in DECLARED.items():
        assert (keys[name]["default"] or None) == (option.default or None), name
    manual = "".join(page.read_text() for page in (ROOT / "docs").rglob("*.md"))
    assert set(map(flag_of, DECLARED)) <= set(re.findall(r"`(--[\w-]+)", manual))


def test_the_options_of_a_flow_are_those_of_its_function():
    parameters = set(inspect.signature(ranndy.coherent_sets).parameters) - {"particles"}
    flags = set(vars(_parser().parse_args(["sets", "file", "--out", "out"])))
    keys = set(bundled("schema.yaml")["properties"]["sets"]["additionalProperties"]["properties"])
    assert parameters == flags - {"command", "file", "cores", "profile"}
    assert parameters - {"out", "seed"} == keys - {"file"}
