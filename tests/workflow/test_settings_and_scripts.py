import ast
import re
import sys
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import numpy as np
import pytest

from command_line import RANNDY, ROOT, run
from ranndy import InputError
from ranndy_app.inputs.feature_files import FeatureFiles
from ranndy_app.inputs.survey import survey
from ranndy_app.launch.plan import Plan
from ranndy_app.launch.settings import load_settings, read_config
from ranndy_app.locations import PACKAGE, SCRIPTS
from ranndy_app.options import Options
from ranndy_app.storage.fingerprints import _imported_names
from ranndy_app.storage.store import Store
from ranndy_app.units import readable_time
from stand_ins.folding import native_fraction, simulate_folding

TEXT = "seed: 3\nlangevin:\n  triple_well: {title: Café, step: 1e-2}\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_config_as_people_save_it(encoding, ending, tmp_path):
    (tmp_path / "my.yaml").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    settings = load_settings(read_config(tmp_path / "my.yaml"))
    well = settings["langevin"]["triple_well"]
    assert (settings["seed"], well["title"], well["step"], well["lag"]) == (3, "Café", 0.01, 0.5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seeds": 1}, "unknown key 'seeds'. Did you mean 'seed'"),
        ({"langevin": {"lemon_slice": {"bta": 1}}}, "'bta' in langevin.lemon_slice"),
        ({"langevin": {"new": {"beta": 1}}}, "required"),
        ({"langevin": {"lemon_slice": {"beta": "nan"}}}, "lemon_slice.beta"),
        ({"vampnet": {"epochs": "many"}}, "vampnet.epochs"),
        ({"ensemble": {"members": 10**9}}, "ensemble.members.*maximum"),
        ({"langevin": {"lemon_slice": {"pairs": 10**12}}}, "pairs.*maximum"),
        ({"analyses": {"a b": {"files": ["x"]}}}, "does not match"),
        ({"analyses": {"lemon_slice": {"files": ["x"]}}}, "already taken"),
        ({"analyses": {"empty": {}}}, "needs either"),
        ({"proteins": {"nug2": {"files": "x", "folder": "y"}}}, "both files and a folder"),
        ({"paper": False}, "asks for nothing"),
    ],
)
def test_a_wrong_config_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        load_settings(changes)


def test_null_removes_an_entry():
    plan = Plan(load_settings({"proteins": {"nug2": None}, "flows": {"bickley_jet": None}}))
    assert {"fold_stand_in", "bickley_jet"} & set(plan.systems) == set()
    assert "hairpin_stand_in" in plan.systems


def test_a_files_key_changes_only_with_what_its_features_depend_on(tmp_path, monkeypatch):
    files = [str(tmp_path / f"run{number}.npy") for number in range(3)]
    for file in files:
        np.save(file, np.random.default_rng(0).normal(size=(9, 2)))

    def last_key(files, **options):
        return FeatureFiles(survey(Options(files, **options)), Store(tmp_path)).paths[-1]

    plain = last_key(files)
    assert plain == last_key(files[1:])
    assert plain != last_key(files, stride=2)
    with monkeypatch.context() as changed:
        changed.setattr("ranndy_app.storage.store.code_digest", lambda module: "changed")
        assert plain != last_key(files)
    assert last_key(files, stride=2, pieces=True) != last_key(files[1:], stride=2, pieces=True)
    np.save(files[-1], np.random.default_rng(1).normal(size=(9, 2)))
    assert plain != last_key(files)


@pytest.mark.parametrize(
    ("megabytes", "batches"),
    [([1] * 50, []), ([60] * 5, ["0-2", "2-5"]), ([500, 500, 1], ["0-1", "1-3"])],
)
def test_files_are_batched_by_size(megabytes, batches, tmp_path):
    for number, size in enumerate(megabytes):
        with (tmp_path / f"run{number}.npy").open("wb") as sparse:
            sparse.truncate(size * 10**6)
    settings = load_settings({"paper": False, "analyses": {"a": {"files": str(tmp_path)}}})
    assert Plan(settings).sources["a"].batches == batches


def test_new_systems_are_config_entries(tmp_path):
    config = tmp_path / "windows.yaml"
    config.write_text((ROOT / "config" / "new-systems.yaml").read_text(), encoding="utf-16")
    targets = ["results/figures/coupled_oscillators-levels.npz"]
    targets.append("results/data/double_well/reference.npz")
    run(*RANNDY, "paper", *targets, "--configfile", config, cwd=tmp_path)
    levels = np.load(tmp_path / targets[0])
    assert np.allclose(levels["levels"], levels["exact_levels"], atol=1e-3)
    assert np.allclose(levels["states"], levels["exact_states"], atol=0.01)
    # Kramers' formula for both directions, which is only rough at a barrier of 3 kT.
    rates = np.load(tmp_path / targets[1])["rates"]
    assert rates[1] == pytest.approx(np.sqrt(32) / np.pi * np.exp(-3), rel=0.2)


def test_any_folding_trajectory_gets_the_proteins_figures_and_row(tmp_path):
    frames = simulate_folding(
        "hairpin", n_frames=21_000, steps_per_frame=200, temperature=1, seed=1
    )
    frames.save(str(tmp_path / "fold.dcd"))  # which has no clock
    frames[0].save(str(tmp_path / "fold.pdb"))
    (tmp_path / "own.yaml").write_text(
        "network: {widths: [64]}\nvampnet: {epochs: 5}\noptimal_basis: {max_iterations: 5}\n"
        "proteins: {chignolin: null, nug2: null, mine: {files: fold.dcd, topology: fold.pdb}}"
    )
    targets = ["results/tables/proteins.csv", "results/figures/mine-folding_states.png"]
    targets.append("results/figures/mine-folding_trace.png")
    run(*RANNDY, "paper", *targets, "--configfile", "own.yaml", cwd=tmp_path)
    trace = np.load(tmp_path / "results/figures/mine-folding_trace.npz")
    assert (trace["times"][1], trace["time_label"]) == (2, "Time (frames)")
    native = native_fraction("hairpin", frames.xyz[::2])
    clear = (native > 0.9) | (native < 0.5)
    assert np.mean(trace["folded"][0][clear] == (native[clear] > 0.9)) > 0.95
    assert (tmp_path / targets[0]).read_text().count("\nmine,") == 3


def test_a_refused_input_is_tried_once(tmp_path):
    np.save(tmp_path / "run.npy", np.random.default_rng(0).normal(size=(100, 2)))
    (tmp_path / "my.yaml").write_text("paper: false\nanalyses: {a: {files: run.npy, lag: 500}}")
    command = (*RANNDY, "paper", "--configfile", "my.yaml", "--retries", 2)
    for _ in range(2):  # the refusal does not outlast its run
        done = run(*command, cwd=tmp_path, check=False)
        assert done.returncode
        assert done.stderr.count("Checking the files") == 1


def test_the_picture_of_the_rules_is_current():
    sources = "".join(path.read_text() for path in (ROOT / "workflow" / "rules").iterdir())
    drawn = re.findall(r">(\w+)</text>", (ROOT / "docs" / "figures" / "rules.svg").read_text())
    assert set(drawn) == {"all", *re.findall(r"^rule (\w+):", sources, re.MULTILINE)}


def test_another_snakefile_uses_ours_as_a_module(tmp_path):
    page = (ROOT / "docs" / "paper.md").read_text()
    (tmp_path / "Snakefile").write_text(re.search(r"```snakemake\n(.*?)```", page, re.DOTALL)[1])
    target = "ranndy/figures/harmonic_oscillator-levels.png"
    run(sys.executable, "-m", "snakemake", target, "--cores", 1, cwd=tmp_path)
    levels = np.load((tmp_path / target).with_suffix(".npz"))["levels"]
    assert levels == pytest.approx([0.5, 1.5, 2.5, 3.5], abs=1e-5)


def test_a_module_from_a_web_host_finds_what_its_scripts_import(tmp_path):
    handler = partial(SimpleHTTPRequestHandler, directory=ROOT)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as host:
        Thread(target=host.serve_forever).start()
        address = f"http://127.0.0.1:{host.server_port}/workflow/Snakefile"
        module = f"module paper:\n    snakefile: '{address}'\n    config: {{}}\n"
        (tmp_path / "Snakefile").write_text(f"{module}use rule * from paper\n")
        target = "results/figures/harmonic_oscillator-levels.png"
        try:
            run(sys.executable, "-m", "snakemake", target, "--cores", 1, cwd=tmp_path)
        finally:
            host.shutdown()
    assert (tmp_path / target).stat().st_size


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (1254.0, "ps", "1.25 ns"),
        (999.9, "ps", "1 ns"),
        (1, "frames", "1 frame"),
        (12345, "frames", "12,300 frames"),
        (None, "ps", "forever"),
    ],
)
def test_times_read_well(value, unit, text):
    assert readable_time(value, unit) == text


def test_a_digest_follows_every_import_that_python_would():
    for source in (*PACKAGE.rglob("*.py"), *SCRIPTS.rglob("*.py")):
        expected = set()
        for node in ast.walk(ast.parse(source.read_bytes())):
            if isinstance(node, ast.Import):
                expected |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                expected |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
        assert set(_imported_names(source)) == expected, source


def test_a_config_loses_nothing_that_was_written(tmp_path):
    file = tmp_path / "my.yaml"
    own = "quantum: {mine: {potential: x**4, domain: [[-3, 3]]}}\n"
    file.write_text(f"paper: false\n{own}sets: {{a: {{file: x, window: [2021-03-01, 9]}}}}")
    settings = load_settings(read_config(file))
    assert list(Plan(settings).systems) == ["mine"]
    assert settings["sets"]["a"]["window"] == ["2021-03-01", 9]
    file.write_text(f"{own}seed: 1\n{own}")
    with pytest.raises(InputError, match=r"'quantum' twice.*line 3"):
        read_config(file)
