"""From a selection and the name of a kind to a set of features."""

from functools import cache

import numpy as np

from ranndy.errors import InputError
from ranndy_app.limits import MAX_FEATURES
from ranndy_app.molecules.composition import Composition, Kind
from ranndy_app.molecules.contacts import (
    MIN_SEPARATION,
    SPREAD_PAIRS,
    all_pairs,
    apart,
    count_contacts,
    evenly,
    spread_of_pairs,
)
from ranndy_app.molecules.ligands import named_complex
from ranndy_app.molecules.measures import FeaturePlan, Features
from ranndy_app.molecules.names import TRACE_ATOMS
from ranndy_app.molecules.whole import skeleton_of
from ranndy_app.units import counted

KINDS = ("torsions", "sidechains", "contacts", "distances", "ligand")
# With fewer contacts than five residues have, atom distances describe a molecule better.
_FEWEST_DEFAULT_CONTACTS = 3

Subset = dict[str, list[int]]  # by kind, the places of the pairs or torsions that are kept
# An atom is its name, after a sign if it is in the residue before or after. A|B is either name.
_AMINO_ACID = {"phi": "-C N CA C", "psi": "N CA C +N"}
_NUCLEOTIDE = {
    "alpha": "-O3' P O5' C5'",
    "beta": "P O5' C5' C4'",
    "gamma": "O5' C5' C4' C3'",
    "delta": "C5' C4' C3' O3'",
    "epsilon": "C4' C3' O3' +P",
    "zeta": "C3' O3' +P +O5'",
}
_GAMMA, _DELTA = "CG|CG1|OG|OG1|SG", "CD|CD1|OD1|ND1|SD|SE"
_SIDE_CHAIN = {"chi1": f"N CA CB {_GAMMA}", "chi2": f"CA CB {_GAMMA} {_DELTA}"}
_PURINE, _PYRIMIDINE = {"chi": "O4' C1' N9 C4"}, {"chi": "O4' C1' N1 C2"}

Quadruples = dict[str, list[int]]  # by label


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
) -> FeaturePlan:
    """All features of one kind or, above the limit, a spread of them."""
    if kind == "ligand":
        return _ligand(composition, atoms, ligand, source)
    if kind == "contacts":
        return _contacts(composition, composition.heavy_among(atoms), source)
    if kind == "distances":
        return _distances(composition, composition.heavy_among(atoms), source)
    return _torsions(composition, set(atoms), kind, source)


def assemble(composition: Composition, plans: list[FeaturePlan]) -> Features:
    """The planned features, on one skeleton."""
    wanted = (atom for plan in plans for group in plan.groups for atom in group)
    skeleton = skeleton_of(composition, wanted)
    notes = [note for plan in plans for note in notes_on(composition, plan)]
    return Features(plans, skeleton, notes)


def notes_on(composition: Composition, plan: FeaturePlan) -> list[str]:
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


def molecules_of(composition: Composition, plan: FeaturePlan) -> np.ndarray:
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


def _contacts(composition: Composition, heavy: dict[int, list[int]], source: str) -> FeaturePlan:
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
    return FeaturePlan("contacts", list(groups.values()), names, pairs, count, notes)


def _ligand(
    composition: Composition, atoms: list[int], ligand: str | None, source: str
) -> FeaturePlan:
    if not ligand:
        raise InputError("--features ligand needs to know which. Select its atoms with --ligand.")
    binding = named_complex(composition, atoms, ligand, source)
    groups, names = binding.ligands + binding.residues, binding.ligand_names + binding.residue_names
    note = f"The ligand {names[0]} is measured against {counted(len(binding.residues), 'residue')}."
    return FeaturePlan(
        "ligand", groups, names, binding.pairs, len(binding.pairs), [note], binding.cutoff
    )


def _distances(composition: Composition, heavy: dict[int, list[int]], source: str) -> FeaturePlan:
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
    return FeaturePlan("distances", [[atom.index] for atom in atoms], names, pairs, count, [])


def _torsions(composition: Composition, selected: set[int], kind: str, source: str) -> FeaturePlan:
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
    plan = FeaturePlan(
        kind, [*torsions.values()], [*torsions], np.arange(count)[:, None], count, notes
    )
    return plan if 2 * count <= MAX_FEATURES else plan.keeping(evenly(count, SPREAD_PAIRS))


class _Finder:
    """Looks atoms up by name along the chains, among the residues that have a selected atom."""

    def __init__(self, composition: Composition, selected: set[int]) -> None:
        self.composition, self.selected = composition, selected
        self.atoms = cache(self._atoms)

    def _atoms(self, residue: int) -> dict[str, int]:
        members = map(self.composition.topology.atom, self.composition.heavy_atoms[residue][::-1])
        return {atom.name.replace("*", "'"): atom.index for atom in members}

    def residues(self) -> list[int]:
        """Those whose alpha carbon is selected or, where there is none, any heavy atom."""
        return [
            residue
            for residue in self.composition.residues_of(Kind.AMINO_ACID, Kind.NUCLEOTIDE)
            for atoms in [self.atoms(residue)]
            if self.selected.intersection([atoms["CA"]] if "CA" in atoms else atoms.values())
        ]

    def find(self, residue: int, member: str) -> int | None:
        other = residue + member.count("+") - member.count("-")
        first, last = sorted((residue, other))
        bonded = self.composition.bonded
        if first < 0 or last >= len(bonded) or not all(bonded[first + 1 : last + 1]):
            return None
        atoms = self.atoms(other)
        return next((atoms[name] for name in member.lstrip("+-").split("|") if name in atoms), None)

    def torsions(self, residue: int, definitions: dict[str, str]) -> Quadruples:
        quadruples = {}
        for angle, members in definitions.items():
            atoms = [a for name in members.split() if (a := self.find(residue, name)) is not None]
            if len(atoms) == 4:
                quadruples[f"{angle} {self.composition.labels[residue]}"] = atoms
        return quadruples


def backbone_torsions(composition: Composition, selected: set[int]) -> Quadruples:
    """Phi and psi, alpha to zeta, or the torsions of four beads in a row."""
    finder = _Finder(composition, selected)
    torsions: Quadruples = {}
    for residue in finder.residues():
        atoms = finder.atoms(residue)
        if {"N", "CA", "C"} <= atoms.keys():
            torsions |= finder.torsions(residue, _AMINO_ACID)
        elif {"C5'", "C4'", "C3'", "O3'"} <= atoms.keys():
            torsions |= finder.torsions(residue, _NUCLEOTIDE)
        elif bead := next((name for name in TRACE_ATOMS if name in atoms), None):
            trace = f"-{bead} {bead} +{bead} ++{bead}"
            torsions |= finder.torsions(residue, {f"{bead} torsion": trace})
    return torsions


def side_chain_torsions(composition: Composition, selected: set[int]) -> Quadruples:
    """Chi1 and chi2 of amino acids, and the glycosidic torsion of nucleotides."""
    finder = _Finder(composition, selected)
    torsions: Quadruples = {}
    for residue in finder.residues():
        atoms = finder.atoms(residue).keys()
        if composition.kinds[residue] is Kind.NUCLEOTIDE:
            definitions = _PURINE if "N9" in atoms else _PYRIMIDINE
        elif "OD2" in atoms or {"CE1", "CE2", "CZ"} <= atoms:
            # Half a turn of a carboxylate or a phenyl ring is slow, and changes nothing.
            definitions = {"chi1": _SIDE_CHAIN["chi1"]}
        else:
            definitions = _SIDE_CHAIN
        torsions |= finder.torsions(residue, definitions)
    return torsions
