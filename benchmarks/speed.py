"""Time, peak memory and accuracy, side by side with deeptime and mdtraj. `peers` has the fits."""

import sysconfig
from collections.abc import Iterator
from typing import Any

import numpy as np

import contenders
import ranndy
from cases import langevin
from harness import Measured, Table, alone, in_turns, met


def tables() -> Iterator[Table]:
    case, rows = langevin("triple_well"), []

    def record(name: str, found: Measured, accuracy: str = "") -> Measured:
        if isinstance(found.result, float):
            accuracy = f"VAMP-2 {found.result:.4f}"
        rows.append([name, f"{found.seconds:.3g}", f"{found.peak_mb:.0f}", accuracy])
        return found

    def measure(name: str, *entry: Any) -> Measured:
        return record(name, alone(*entry))

    close_calls = {
        "Bare float32 products of the paper's network": (contenders.bare_products, case),
        "Koopman, the paper's network": (contenders.koopman, case, ranndy.RandomNetwork()),
        "100 members, 2 cores": (contenders.ensemble, case, 2),
        "100 members, 1 core": (contenders.ensemble, case, 1),
    }
    bare, fit, two, one = map(record, close_calls, in_turns(*close_calls.values()))

    def against(peer: str, work: str, contender: Any, *arguments: Any, compare: Any) -> float:
        theirs = measure(f"{work}, {peer}", contender, True, *arguments)
        mine = alone(contender, False, *arguments)
        record(f"{work}, ours", mine, compare(mine.result, theirs.result))
        return theirs.seconds / mine.seconds

    def largest(mine: np.ndarray, theirs: np.ndarray) -> str:
        return f"largest difference {np.abs(mine - theirs).max():.0e}"

    def typical(mine: np.ndarray, theirs: np.ndarray) -> str:  # the flow is chaotic
        return f"median difference {np.median(np.abs(mine - theirs)):.0e}"

    def spreads(mine: np.ndarray, theirs: np.ndarray) -> str:
        return f"s.d. of x {mine[0]:.2f} against {theirs[0]:.2f}"

    free = against("mdtraj", "Contacts", contenders.contacts, False, compare=largest)
    boxed = against("mdtraj", "Contacts in a box", contenders.contacts, True, compare=largest)
    jet = against("deeptime", "Bickley jet", contenders.bickley, compare=typical)
    well = against("deeptime", "Euler-Maruyama", contenders.euler_maruyama, compare=spreads)
    numpy, library = (contenders.start_up("-c", f"import {name}") for name in ("numpy", "ranndy"))
    koopman = contenders.start_up("-c", "from ranndy import Koopman")
    command = contenders.start_up(f"{sysconfig.get_path('scripts')}/ranndy", "--help")

    targets = [
        ("Fit over its bare products", fit.seconds / bare.seconds, "at most", 1.8),
        ("100 members over one fit", two.seconds / fit.seconds, "at most", 100),
        ("100 members, 1 core over 2", one.seconds / two.seconds, "at least", 1.7),
        ("Contacts, mdtraj over ours", free, "at least", 50),
        ("Contacts in a box, mdtraj over ours", boxed, "at least", 20),
        ("Bickley jet, deeptime over ours", jet, "at least", 4),
        ("Euler-Maruyama, deeptime over ours", well, "at least", 1.5),
        ("import ranndy over import numpy", library.seconds / numpy.seconds, "at most", 2),
        ("Importing Koopman over numpy", koopman.seconds / numpy.seconds, "at most", 3),
        ("ranndy --help over import numpy", command.seconds / numpy.seconds, "at most", 2),
    ]
    verdicts = [
        [
            name,
            f"{value:.3g}",
            f"{side} {limit}",
            met(value <= limit if "most" in side else value >= limit),
        ]
        for name, value, side, limit in targets
    ]
    yield "Ratios", ["comparison", "measured", "target", ""], verdicts
    yield "Times", ["work", "seconds", "peak MB", "accuracy"], rows
