"""From a selection and the name of a kind to a set of features."""

from dataclasses import dataclass, replace

import numpy as np

from ranndy.errors import InputError, counted
from ranndy_app.limits import MAX_FEATURES
from ranndy_app.molecules.composition import Composition, Kind
from ranndy_app.molecules.contacts import MIN_SEPARATION, apart, count_contacts
from ranndy_app.molecules.ligands import named_complex
from ranndy_app.molecules.measured_pairs import SPREAD_PAIRS, all_pairs, evenly, spread_of_pairs
from ranndy_app.molecules.measures import ContactStrengths, Features, PairDistances, Torsions, Union
from ranndy_app.molecules.torsions import backbone_torsions, side_chain_torsions
from ranndy_app.molecules.whole import Skeleton, skeleton_of

__all__ = ["KINDS", "Features", "PairDistances", "Subset", "build_features", "split_kinds"]

KINDS = ("torsions", "sidechains", "contacts", "distances", "ligand")
# With fewer contacts than five residues have, atom distances describe a molecule better.
_FEWEST_DEFAULT_CONTACTS = 3

Subset = dict[str, list[int]]  # by kind, the places of the pairs or torsions that are kept


@dataclass(frozen=True)
class Plan:
    """What one kind measures, in atoms of the full topology."""

    kind: str
    groups: list[list[int]]  # residues, atoms, or the four atoms of each torsion
    names: list[str]  # of the groups
    rows: np.ndarray  # the groups of each measurement: (pairs, 2) or (torsions, 1)
    n_possible: int  # more than the rows, if these are a spread
    notes: list[str]
    cutoff: float | None = None  # of contacts that are measured by their strength

    @property
    def width(self) -> int:
        """Features to a row: a distance, or a cosine and a sine."""
        return 2 if self.rows.shape[1] == 1 else 1

    def keeping(self, rows: list[int] | np.ndarray) -> "Plan":
        """Only these rows, and only the groups that they use."""
        used, places = np.unique(self.rows[rows], return_inverse=True)
        return replace(
            self,
            groups=[self.groups[group] for group in used],
            names=[self.names[group] for group in used],
            rows=places.reshape(-1, self.rows.shape[1]),
        )


def split_kinds(kind: str) -> list[str]:
    """The kinds in a name such as contacts+torsions, in a fixed order."""
    named = {part.strip() for part in kind.split("+")}
    if not named <= set(KINDS):
        raise InputError(
            f"--features {kind!r} is unknown. Choose among {', '.join(KINDS)}, or join several "
            "with +."
        )
    return [known for known in KINDS if known in named]


def build_features(
    composition: Composition,
    atoms: list[int],
    kind: str | None,
    source: str,
    subset: Subset | None = None,
    ligand: str | None = None,
) -> Features:
    """Features of `kind` for the selected `atoms`. `source` names the topology in messages.

    With the selection of a `ligand`, its distances from the receptor are always among them.
    """
    if ligand:
        kind = f"{kind}+ligand" if kind else "ligand"
    if kind is None:
        residues = list(_without_caps(composition, composition.heavy_among(atoms)))
        enough = count_contacts(composition, residues) >= _FEWEST_DEFAULT_CONTACTS
        kind = "contacts" if enough else "distances"
    plans = [plan_features(composition, atoms, part, source, ligand) for part in split_kinds(kind)]
    subset = subset or {}
    return assemble(
        composition, [p.keeping(subset[p.kind]) if p.kind in subset else p for p in plans]
    )


def plan_features(
    composition: Composition, atoms: list[int], kind: str, source: str, ligand: str | None = None
) -> Plan:
    """All features of one kind or, above the limit, a spread of them."""
    if kind == "ligand":
        return _ligand(composition, atoms, ligand, source)
    if kind == "contacts":
        return _contacts(composition, composition.heavy_among(atoms), source)
    if kind == "distances":
        return _distances(composition, composition.heavy_among(atoms), source)
    return _torsions(composition, set(atoms), kind, source)


def assemble(composition: Composition, plans: list[Plan]) -> Features:
    """The planned features, on one skeleton."""
    wanted = (atom for plan in plans for group in plan.groups for atom in group)
    skeleton = skeleton_of(composition, wanted)
    parts = [_placed(plan, skeleton, notes_on(composition, plan)) for plan in plans]
    if len(parts) == 1:
        return parts[0]
    notes = [note for part in parts for note in part.notes]
    return Union("+".join(plan.kind for plan in plans), skeleton, notes, parts)


def _placed(plan: Plan, skeleton: Skeleton, notes: list[str]) -> Features:
    if plan.width == 2:
        return Torsions(plan.kind, skeleton, notes, skeleton.positions(plan.groups), plan.names)
    groups = [skeleton.positions(group).tolist() for group in plan.groups]
    if plan.cutoff:
        return ContactStrengths(
            plan.kind, skeleton, notes, groups, plan.names, plan.rows, plan.cutoff
        )
    return PairDistances(plan.kind, skeleton, notes, groups, plan.names, plan.rows)


def notes_on(composition: Composition, plan: Plan) -> list[str]:
    """Sentences for the report, with one on what was dropped."""
    if len(plan.rows) == plan.n_possible:
        return list(plan.notes)
    if plan.kind == "ligand":
        return [
            *plan.notes,
            f"The runs are short, so only {len(plan.rows):,} of them give features.",
        ]
    what = "side-chain torsions" if plan.kind == "sidechains" else plan.kind
    molecules = molecules_of(composition, plan)
    between = int(np.sum(molecules[:, 0] != molecules[:, -1]))
    return [
        *plan.notes,
        f"Of {plan.n_possible:,} {what}, {len(plan.rows):,} are kept"
        + (f", {between:,} of them between molecules" if between else "")
        + ". With --features and a narrower --select, all are.",
    ]


def molecules_of(composition: Composition, plan: Plan) -> np.ndarray:
    """The molecule of each entry of `plan.rows`."""
    residues = [composition.topology.atom(group[0]).residue.index for group in plan.groups]
    return np.asarray(composition.molecules)[residues][plan.rows]


def _without_caps(composition: Composition, heavy: dict[int, list[int]]) -> dict[int, list[int]]:
    return {r: atoms for r, atoms in heavy.items() if composition.kinds[r] is not Kind.CAP}


def _pairs(composition: Composition, residues: list[int], count: int, nearest: int) -> np.ndarray:
    """Pairs of groups, given the residue of each and how many pairs there would be in all."""
    if count <= MAX_FEATURES:
        return all_pairs(len(residues))
    sizes = np.bincount(composition.molecules)
    small = [
        composition.kinds[residue] is Kind.LIGAND or sizes[composition.molecules[residue]] == 1
        for residue in residues
    ]
    return spread_of_pairs(np.array(small), nearest)


def _contacts(composition: Composition, heavy: dict[int, list[int]], source: str) -> Plan:
    groups = _without_caps(composition, heavy)
    residues, labels = list(groups), composition.labels
    count = count_contacts(composition, residues)
    if count == 0:
        raise InputError(
            f"The selected atoms of {source} have no two residues at least {MIN_SEPARATION} apart, "
            "so there are no contacts. Use --features distances or --features torsions."
        )
    caps = [labels[residue] for residue in heavy if residue not in groups]
    notes = [f"Caps take no part in contacts: {', '.join(caps)}."] if caps else []
    if ligands := [labels[r] for r in residues if composition.kinds[r] is Kind.LIGAND]:
        notes.append(f"Ligands count as one residue each: {', '.join(ligands)}.")
    pairs = apart(composition, residues, _pairs(composition, residues, count, MIN_SEPARATION))
    names = [labels[residue] for residue in residues]
    return Plan("contacts", list(groups.values()), names, pairs, count, notes)


def _ligand(composition: Composition, atoms: list[int], ligand: str | None, source: str) -> Plan:
    if not ligand:
        raise InputError("--features ligand needs to know which. Select its atoms with --ligand.")
    found = named_complex(composition, atoms, ligand, source)
    groups, names = found.ligands + found.residues, found.ligand_names + found.residue_names
    note = f"The ligand {names[0]} is measured against {counted(len(found.residues), 'residue')}."
    return Plan("ligand", groups, names, found.pairs, len(found.pairs), [note], found.cutoff)


def _distances(composition: Composition, heavy: dict[int, list[int]], source: str) -> Plan:
    atoms = [composition.topology.atom(atom) for members in heavy.values() for atom in members]
    if len(atoms) < 2:
        raise InputError(
            f"The selected atoms of {source} include fewer than two heavy atoms, so there are no "
            "distances. Widen --select."
        )
    count = len(atoms) * (len(atoms) - 1) // 2
    # Atoms three apart in the file are about the nearest whose distance a torsion changes.
    pairs = _pairs(composition, [atom.residue.index for atom in atoms], count, nearest=3)
    names = [f"{composition.labels[a.residue.index]} {a.name or a.index}" for a in atoms]
    return Plan("distances", [[atom.index] for atom in atoms], names, pairs, count, [])


def _torsions(composition: Composition, selected: set[int], kind: str, source: str) -> Plan:
    backbone = kind == "torsions"
    torsions = (backbone_torsions if backbone else side_chain_torsions)(composition, selected)
    if not torsions:
        raise InputError(
            f"The selected atoms of {source} have no {'backbone' if backbone else 'side-chain'} "
            "torsions. Use --features distances, or include alpha carbons in --select."
        )
    notes = []
    if any(" torsion " in name for name in torsions):
        notes.append("Without a full backbone, torsions are those of four residues in a row.")
    count = len(torsions)
    plan = Plan(kind, [*torsions.values()], [*torsions], np.arange(count)[:, None], count, notes)
    return plan if 2 * count <= MAX_FEATURES else plan.keeping(evenly(count, SPREAD_PAIRS))
