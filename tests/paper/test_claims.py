"""Each verdict follows from its numbers, and made-up numbers can turn it either way."""

import numpy as np
import pytest

from check_claims import all_claims

EXACT = np.exp(-0.5 * np.arange(4))


def rows(results, about):
    delivered = ["chignolin"] if "chignolin/ranndy" in results else []
    return [claim for claim in all_claims(results, delivered) if about in claim.claim]


def passes(results, about):
    verdicts = [claim.verdict for claim in rows(results, about)]
    assert verdicts
    assert set(verdicts) <= {"reproduced", "differs"}
    return [verdict == "reproduced" for verdict in verdicts]


def spectrum(eigenvalue_errors=(0,) * 5, function_errors=(0.01,) * 5, half_width=0.01, tail=2):
    """Five data sets, on which both methods are off by the given amounts.

    The floor is 0.01 for eigenvalues, and 0.05 for functions.
    """
    eigenvalues = EXACT + np.reshape(eigenvalue_errors, (5, 1))
    by_point = np.array([[tail], [1], [1]]) * np.ones((5, 1, 4))
    numbers = {
        "exact_eigenvalues": EXACT,
        "intervals": np.tile(eigenvalues[0, :, None] + [-half_width, half_width], (2, 1, 1)),
        "weights": np.tile([1e-9, 0.5, 0.5], (5, 1)),
        "floor_eigenvalues": np.tile(EXACT + 0.01, (5, 1)),
        "floor_errors": 0.05 * by_point,
    }
    for method in ("ranndy", "vampnet"):
        numbers[f"{method}_eigenvalues"] = eigenvalues
        numbers[f"{method}_errors"] = np.reshape(function_errors, (5, 1, 1)) * by_point
    return {"ornstein_uhlenbeck-spectrum": numbers}


def test_the_width_of_our_interval_decides_no_eigenvalue():
    assert passes(spectrum([-0.03] * 5, half_width=0.5), "eigenvalue") == [False] * 6
    assert passes(spectrum([0.01] * 5, half_width=1e-4), "eigenvalue") == [True] * 6
    assert "0.617, with a 95% interval of 0.607 to 0.627" in (
        rows(spectrum([0.01] * 5), "eigenvalue 2")[0].ours
    )


def test_no_single_data_set_decides():
    unlucky, lucky = np.array([3, 3, 0.5, 0.6, 0.7]), np.array([0.1, 0.1, -1.1, 1.2, -1.3])
    assert all(passes(spectrum(0.02 * unlucky, 0.1 * unlucky), "exact one"))
    assert not any(passes(spectrum(0.02 * lucky, 0.1 * lucky), "exact one"))
    ours = rows(spectrum(function_errors=0.1 * unlucky), "eigenfunctions")[0].ours
    assert ours.endswith(": 0.07 (0.05 to 0.3 in 5 data sets); the floor: 0.05")


def test_a_method_is_held_to_the_floor_of_its_own_data_sets():
    results = spectrum([0.03] * 5)
    (numbers,) = results.values()
    numbers["floor_eigenvalues"][:2] += 0.01
    numbers["vampnet_eigenvalues"] = numbers["vampnet_eigenvalues"][:2]
    ranndy, vampnet = rows(results, "eigenvalue 2")
    assert (ranndy.verdict, vampnet.verdict) == ("differs", "reproduced")
    assert "+0.02 from the exact basis" in ranndy.why
    assert vampnet.why == ""


def test_errors_in_the_tails():
    assert [passes(spectrum(tail=tail), "is sparse") for tail in (2, 0.5)] == [[True], [False]]


def timings(system, ours, deep, deficit=0):
    quick = {"seconds": np.median(ours), "seconds_by_turn": ours, "n_features": 28}
    trained = {"seconds": np.mean(deep), "seconds_by_turn": deep}
    return {
        f"{system}/ranndy": quick | {"held_out_vamp2": 2},
        f"{system}/vampnet": trained | {"held_out_vamp2": 2 + deficit},
    }


def test_no_single_timing_decides():
    (row,) = rows(timings("lemon_slice", [9, 1, 1], [180, 200, 190]), "faster")
    assert (row.paper, row.tolerance, row.verdict) == ("357 times", "at least 178", "reproduced")
    assert row.ours.endswith(": 190 (20 to 200 in 3 turns)")
    assert (
        passes(timings("lemon_slice", [0.1, 1, 1], [180, 170, 160], 0.03), "Lemon") == [False] * 2
    )


@pytest.mark.parametrize(
    ("inside", "outside", "holds"), [(1.2, 15, True), (2.5, 15, False), (1, 1, False)]
)
def test_one_disc_must_hold_and_the_other_disperse(inside, outside, holds):
    growth = np.array([[1, inside, 1], [1, 1, outside]])
    assert passes({"bickley_jet-flow": {"disc_growth": growth}}, "Bickley") == [holds]


def test_sets_are_judged_by_their_shapes_and_by_the_leakiest():
    def sets(kinds, least):
        kept = np.array([least, *[0.99] * 8])
        numbers = {"kinds": kinds, "kept": kept, "kept_by_tiles": kept / 2}
        return passes({"bickley_jet-coherent_sets": numbers}, "Bickley")

    assert sets([*["vortex"] * 6, "jet", "outer", "outer"], 0.7) == [True, False]
    assert sets([*["vortex"] * 7, "outer", "outer"], 0.9) == [False, True]


@pytest.mark.parametrize("holds", [True, False])
def test_wells_ensembles_and_levels(holds):
    rising = np.arange(1.0, 21) if holds else np.arange(20.0, 0, -1)
    exact = {"exact_levels": np.ones(4), "exact_states": np.ones(4)}
    error = 0 if holds else 0.02
    results = {
        "lemon_slice-clusters": {"agreement": 0.99 if holds else 0.9},
        "triple_well-ensemble": {
            "member_eigenvalues": np.outer([0, 1], rising[:3]),
            "sparseness": np.arange(20),
            "spread": np.outer(rising, np.ones(3)),
        },
        "harmonic_oscillator-levels": exact | {"levels": 1 + error, "states": 1 - error},
    }
    found = [v for name in ("Lemon", "Triple", "Harmonic") for v in passes(results, name)]
    assert found == [holds] * 5


def test_a_protein_is_judged_on_its_own_data_alone():
    def protein(name, folded, seconds, contacts, signs):
        trace = {
            "folded": np.tile(np.arange(1000) < folded, (3, 1)),
            "functions": np.outer(signs, [0, 1]),
        }
        return timings(name, [1], [seconds]) | {
            f"{name}-folding_trace": trace,
            f"{name}-folding_states": {"maps": np.array([[[contacts]], [[0.1]]])},
        }

    good, bad = (775, 100, 0.9, [1, 1, 1]), (500, 10, 0.1, [1, 1, -1])
    assert passes(protein("chignolin", *good), "Chignolin") == [True] * 6
    assert passes(protein("chignolin", *bad), "Chignolin") == [True, *[False] * 5]
    for name in ("hairpin_stand_in", "chignolin"):  # the second from files of a user's own
        verdicts = [claim.verdict for claim in all_claims(protein(name, *good))]
        assert verdicts == ["needs the DESRES data"] * 13
