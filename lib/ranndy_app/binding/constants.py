"""What the states say about a ligand: the entries `ligands` and `binding` of summary.json."""

from typing import Any

import numpy as np
from scipy.constants import Avogadro, R

from ranndy.intervals import Estimate, estimate
from ranndy_app.binding.sites import (
    BETWEEN,
    BOUND,
    UNBOUND,
    Whereabouts,
    at_a_site,
    equal_sites,
    mixed_states,
    state_names,
    stays,
    whereabouts,
)
from ranndy_app.inputs.ligand_contacts import LigandContacts
from ranndy_app.kinetics.transition_network import TransitionNetwork, count_passages, rate_constants
from ranndy_app.units import counted, picoseconds_in

_MOLAR = 1e24 / Avogadro  # one molecule in a cubic nanometre
_LISTED_SHARE, _MOST_LISTED = 0.25, 12  # of a state's frames, and residues
_SITE_RESIDUES = 3  # which name a site
_ALWAYS = 0.99  # of the frames: a ligand that touches in fewer may have left and come back
_FEWEST_PASSAGES = 5  # each way
_BIASED = (
    "A biased run gives no binding constants, nor does any other without true times. It shows only "
    "where the ligand is in each state."
)
_FINER = "Try more --states, frames that lie closer together, or longer runs."
_SHOWN = (
    ("k_on", "k_on", ".1e", "/M/s"),
    ("k_off", "k_off", ".1e", "/s"),
    ("free_energy", "the standard free energy", ".1f", "kJ/mol"),
)
_UNKNOWN = Estimate(np.array(np.nan), np.full(2, np.nan))


def summarize_ligands(
    contacts: LigandContacts | None,
    labels: list[np.ndarray],
    network: TransitionNetwork | None,
    *,
    populations: np.ndarray,
    frame_time: float,
    time_unit: str,
    temperature: float | None,
) -> dict[str, Any]:
    """`ligands` says what each touches in each state, and `binding` is for a named ligand.

    `labels` are each run's states, from 0, and a biased run has no `network`. What is not known is
    NaN, and so is an estimate that has only a bound.
    """
    if contacts is None:
        return {"ligands": [], "binding": None}
    every = np.concatenate(labels)
    frames = np.bincount(every)
    by_ligand = whereabouts(contacts, every, len(frames))
    ligands = [
        {"name": name, "cutoff": contacts.cutoff, "touching": where.touching}
        | {"residues": [_most_touched(shares, contacts.residues) for shares in where.shares]}
        for name, where in zip(contacts.ligands, by_ligand, strict=True)
    ]
    if not contacts.named:
        return {"ligands": ligands, "binding": None}
    picoseconds = picoseconds_in(time_unit)
    seconds = frame_time * picoseconds * 1e-12 if picoseconds else np.nan
    where = by_ligand[0]
    # Without times, the most populated site stands for that of the longest stay.
    names = state_names(where, stays(where, network)[0] if network else np.nan_to_num(populations))
    binding = _binding(where, names, labels, frames, network, seconds, temperature or np.nan)
    if contacts.other_copies:
        binding["warnings"].append(
            f"The box holds {counted(contacts.other_copies + 1, 'molecule')} of this ligand, and "
            "only one is followed. If another takes the site, k_on is too low and binding too weak."
        )
    name, bound = contacts.ligands[0], frames * (names == BOUND)
    equal = equal_sites(where, names, network) if network else []
    binding["site"] = _held(bound @ where.shares / max(bound.sum(), 1), contacts.residues)
    binding["equal_sites"] = [
        {"state": state + 1, "site": _held(where.shares[state], contacts.residues)}
        for state in equal
    ]
    binding = {"ligand": name, "headline": _headline(name, binding)} | binding
    return {"ligands": ligands, "binding": binding}


def with_ligands(summary: dict[str, Any], entries: dict[str, Any]) -> dict[str, Any]:
    """With the `entries` of `summarize_ligands`, also in the headline and among the warnings."""
    if not (binding := entries["binding"]):
        return summary | entries
    headline = f"{summary['headline']} {binding['headline']}"
    warnings = summary["warnings"] + binding["warnings"]
    return summary | entries | {"headline": headline, "warnings": warnings}


def other_warnings(summary: dict[str, Any]) -> list[str]:
    """Those that `with_ligands` did not add, and that hold for other states too."""
    added = (summary.get("binding") or {}).get("warnings", [])
    return [warning for warning in summary["warnings"] if warning not in added]


def _headline(ligand: str, binding: dict[str, Any]) -> str:
    parts = []
    for key, name, form, unit in _SHOWN:
        low, high = binding[f"{key}_interval"]
        if np.isfinite(binding[key]):
            parts.append(f"{name} is {binding[key]:{form}} {unit} ({low:{form}} to {high:{form}})")
        elif np.isfinite(high):
            parts.append(f"{name} is below {high:{form}} {unit}")
        elif np.isfinite(low) and low:
            parts.append(f"{name} is above {low:{form}} {unit}")
    site = f" at {', '.join(binding['site'])}" * bool(binding["site"])
    text = f"For {ligand}{site}, {'; '.join(parts) or 'there are no binding constants'}."
    for other in binding["equal_sites"]:
        text += f" It stays as long at {', '.join(other['site'])} (state {other['state']})."
    return text + " The constants are for the first site alone." * bool(binding["equal_sites"])


def _held(shares: np.ndarray, residues: list[str]) -> list[str]:
    return list(_most_touched(shares, residues))[:_SITE_RESIDUES]


def _most_touched(shares: np.ndarray, residues: list[str]) -> dict[str, float]:
    order = np.argsort(-shares, kind="stable")[:_MOST_LISTED]
    return {residues[i]: float(shares[i]) for i in order if shares[i] >= _LISTED_SHARE}


def _binding(
    where: Whereabouts,
    names: np.ndarray,
    labels: list[np.ndarray],
    frames: np.ndarray,
    network: TransitionNetwork | None,
    seconds: float,
    temperature: float,
) -> dict[str, Any]:
    unbound, bound = names == UNBOUND, names == BOUND
    # Over the unbound frames, which is also right for a box that breathes, or differs by run.
    concentration = _MOLAR * np.average(
        where.inverse_volumes, weights=frames * unbound if unbound.any() else frames
    )
    passages = count_passages(labels, unbound, bound), count_passages(labels, bound, unbound)
    on = off = ratio = _UNKNOWN
    warnings = _why_unresolved(where, names) if network else [_BIASED]
    if network and not warnings:
        on, off, ratio = _rates(network, unbound, bound)
        warnings = _doubts(where, names, network, passages)
        if np.isnan(seconds):
            warnings.append("k_on and k_off need the time between frames. Give it with --dt.")
    with np.errstate(divide="ignore"):  # a bound starts at zero
        constant = Estimate(*(part * concentration for part in ratio))
        energy = Estimate(*(R / 1000 * temperature * np.log(part) for part in constant))
    estimates = {
        "k_on": Estimate(*(part / (seconds * concentration) for part in on)),
        "k_off": Estimate(*(part / seconds for part in off)),
        "dissociation_constant": constant,
        "free_energy": energy,
    }
    summary: dict[str, Any] = {}
    for name, (value, interval) in estimates.items():
        summary |= {name: float(value), f"{name}_interval": interval}
    return summary | {
        "concentration": concentration,
        "temperature": temperature,
        "state_names": names.tolist(),
        "n_bindings": passages[0],
        "n_unbindings": passages[1],
        "warnings": warnings,
    }


def _rates(
    network: TransitionNetwork, unbound: np.ndarray, bound: np.ndarray
) -> tuple[Estimate, Estimate, Estimate]:
    """Binding and unbinding per frame, and the second over the first."""
    if not unbound.any():
        return _UNKNOWN, _never_seen(network, bound), _UNKNOWN
    ends = (unbound, bound), (bound, unbound)
    replicates = [rate_constants(network, *pair) for pair in ends]
    on, off = (
        estimate(rate, network.level) if rate[0] else _never_seen(network, sources)
        for rate, (sources, _) in zip(replicates, ends, strict=True)
    )
    if replicates[0][0] and replicates[1][0]:
        return on, off, estimate(replicates[1] / replicates[0], network.level)
    with np.errstate(divide="ignore"):
        return on, off, Estimate(_UNKNOWN.value, off.interval / on.interval[::-1])


def _never_seen(network: TransitionNetwork, sources: np.ndarray) -> Estimate:
    rate = network.highest_unseen_rate(network.dwell[sources].sum())
    return Estimate(_UNKNOWN.value, np.array([0, rate]))


def _numbered(states: np.ndarray) -> str:
    return f"state{'s' * (len(states) > 1)} {', '.join(map(str, states + 1))}"


def _why_unresolved(where: Whereabouts, names: np.ndarray) -> list[str]:
    """Why these states give no binding constants, if they do not."""
    if BOUND not in names:
        return [
            "In no state does the ligand stay with any residue, so there are no binding constants. "
            f"If it does bind, no state shows it. {_FINER}"
        ]
    if UNBOUND not in names and where.touching.min() < _ALWAYS:
        return [
            "The ligand comes free, but no state shows it, so there are no binding constants. "
            f"{_FINER}"
        ]
    return []


def _doubts(
    where: Whereabouts, names: np.ndarray, network: TransitionNetwork, passages: tuple[int, int]
) -> list[str]:
    unbound, bound, doubts = names == UNBOUND, names == BOUND, []
    if len(mixed := mixed_states(where, names)):
        doubts.append(
            f"In {_numbered(mixed)}, the ligand is often free and often at one place. If those are "
            f"two states, the binding constants are wrong. {_FINER}"
        )
    leaves = np.asarray(network.reached[:, unbound].any(axis=1))
    on, off = network.reached[unbound][:, bound].any(), leaves[bound].any()
    if not off:
        doubts.append("The ligand never leaves its site for the solvent, so k_off is only a bound.")
    if unbound.any() and not on:
        doubts.append(
            "The ligand never gets from the solvent to its site, so k_on is only a bound."
        )
    if on and off and min(passages) < _FEWEST_PASSAGES:
        doubts.append(
            f"The runs show {counted(passages[0], 'binding')} and "
            f"{counted(passages[1], 'unbinding')} from end to end, so the binding constants and "
            "even their intervals are rough. Simulate for longer."
        )
    traps = np.flatnonzero((names == BETWEEN) & at_a_site(where) & ~leaves)
    if len(traps) and off:
        doubts.append(
            f"The ligand never gets back to the solvent from {_numbered(traps)}, at another site. "
            "It may bind more strongly there than in the bound state."
        )
    return doubts
