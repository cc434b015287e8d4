import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import fit as timed_fits
from bickley_sets import kept_shares
from fit_further import fit_further_data_set
from ranndy import Koopman, VAMPnet
from ranndy.systems.bickley import seed_particles
from ranndy_app.storage.records import read_csv, write_csv
from simulate_flow import carry_particles
from table_formats import latex, markdown


def test_the_vampnet_trains_once_with_its_clock_stopped_for_the_turns(monkeypatch):
    clock, order = SimpleNamespace(now=0), []
    monkeypatch.setattr(timed_fits, "time", SimpleNamespace(perf_counter=lambda: clock.now))

    def spend(name, seconds):
        order.append(name)
        clock.now += seconds

    class Deep(Koopman):
        def fit(self, _):
            for done, seconds in enumerate([10, 10, 10, 20, 20, 20], 1):
                spend("E", seconds)
                self.basis.callback(done)
            spend("S", 9)

    durations = iter([2, *[0.125] * 4, *[0.25] * 5])
    quick = SimpleNamespace(fit=lambda _: spend("q", next(durations)))
    deep = Deep(basis=VAMPnet(epochs=6))
    ours, theirs = timed_fits.time_in_turns(quick, deep, [], 2)
    assert "".join(order) == "EEqqqqqEEEqqqqqES"
    assert (ours.seconds, ours.seconds_by_turn) == (0.1875, [0.125, 0.25])
    assert (theirs.seconds, theirs.seconds_by_turn) == (99, [66, 132])
    assert deep.basis.callback is None


def test_further_data_sets_are_independent_and_find_the_spectrum():
    def eigenvalues(seed):
        system = {"potential": "ornstein_uhlenbeck", "beta": 4}
        options = {"pairs": 5000, "lag": 0.5, "step": 0.01, "n_components": 2}
        numbers = fit_further_data_set(system, options, {"widths": [16]}, {"ranndy": {}}, seed)
        # The exact basis is complete, so only chance parts it from the network.
        assert numbers["floor_eigenvalues"] == pytest.approx(
            numbers["ranndy_eigenvalues"], abs=0.005
        )
        assert np.abs(numbers["floor_errors"]).max() < 0.2
        return numbers["ranndy_eigenvalues"][1]

    first, again, other = eigenvalues([0, 1]), eigenvalues([0, 1]), eigenvalues([0, 2])
    assert first == again != other
    assert [first, other] == pytest.approx([np.exp(-0.5)] * 2, abs=0.04)


def test_the_discs_owe_nothing_to_the_particles_or_the_seed():
    (pairs, flow), (_, other) = (
        carry_particles(count, 0.05, 10, [0, 25], [count, 0], [count, 1]) for count in (5, 9)
    )
    assert np.array_equal(flow["discs"], other["discs"])
    assert not np.allclose(pairs["start"], pairs["test_start"])
    (start, in_vortex), (_, on_saddle) = flow["disc_growth"]
    assert start == pytest.approx(1)
    assert in_vortex < 2 < on_saddle


@pytest.mark.parametrize(("stirred", "kept"), [(0, 1), (0.5, 0.625), (1, 0.5)])
def test_kept_shares_of_two_halves(stirred, kept):
    """A share s of the particles is put anywhere, and the rest are carried round the channel.

    With m = s / 2 of each half across the border, a half keeps (1 - m)^2 + m^2.
    """
    rng = np.random.default_rng(0)

    def moved(seed):
        start, anywhere = seed_particles(10_000, seed), seed_particles(10_000, seed + 2)
        carried = np.column_stack([(start[:, 0] + 7) % 20, start[:, 1]])
        return start, np.where(rng.random((len(start), 1)) < stirred, anywhere, carried)

    fitted, test = moved(0), moved(1)
    shares = kept_shares((fitted[0][:, 0] < 10).astype(int), *fitted, *test)
    assert shares == pytest.approx([kept, kept], abs=0.025)


def test_names_stay_text_in_every_table_format(tmp_path):
    rows = [["=1+1", "-0.5"], [r"\input{a}_%|<b>", "2.000"], ["[x]*\n\\end{tabular}", "007"]]
    write_csv(tmp_path / "table.csv", ["name", "value"], rows)
    assert read_csv(tmp_path / "table.csv")[0] == {"name": "'=1+1", "value": "-0.5"}
    table = pd.DataFrame(rows, columns=["name", "share (%)"])
    tex, text = latex(table, "50% & $"), markdown(table, "<i>")
    assert r"\textbackslash{}input\{a\}\_\%\textbar{}\ensuremath{<}b" in tex
    assert r"{[}x]{*} \textbackslash{}end\{tabular\} & 007 \\" in tex
    assert r"\caption{50\% \& \$}" in tex
    assert r"\begin{tabular}{lr}" in tex
    assert not re.search(r"(?<!\\)%.", tex)
    assert re.search(re.escape(r"| \\input{a}\_%\|\<b\>") + r" +\| +2\.000 \|", text)
    assert text.endswith("\n\\<i\\>\n")
