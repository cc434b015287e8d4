"""What force fields call residues, and what we call a contact."""

import re

STRENGTH = "contact "
"""How the label of a contact's strength starts."""


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_AMINO_ACIDS = _names(
    "ALA ARG ASN ASP CYS GLN GLU GLY HIS ILE LEU LYS MET PHE PRO SER THR TRP TYR VAL "
    "ASH CYM CYX GLH HID HIE HIP HSD HSE HSP LYN LSN MSE NLE"
)
WATERS = _names(
    "HOH H2O WAT SOL DOD SPC SPCE TIP TIP2 TIP3 TIP4 TIP5 T3P T4P T4E T5P OPC SWM4 W WF PW"
)
POLYATOMIC_IONS = _names("SO4 PO4 NO3 NH4")
START_CAPS = _names("ACE FOR")
END_CAPS = _names("NME NMA NH2 NHE NAC CT3")
TERMINAL_OXYGENS = _names("OXT OT2 OC2 O2")
# The atom that stands for a residue where the model has no full backbone.
AMINO_ACID_BEADS = ("CA", "BB", "BAS", "GC")
BACKBONE_BEADS = _names("BB BAS BB1 BB2")  # Martini's
TRACE_ATOMS = (*AMINO_ACID_BEADS, "C4'", "BB2", "DS", "P")

_IONS = {
    name: name for name in _names("LI NA K RB CS MG CA SR BA ZN CD CU FE MN CO NI HG F CL BR I")
} | {"LIT": "LI", "SOD": "NA", "POT": "K", "RUB": "RB", "CES": "CS", "CAL": "CA", "BAR": "BA"}
_IONS |= {"CLA": "CL", "IOD": "I", "ION": "NA"}  # ION is Martini's name for any of them


def is_amino_acid(residue: str) -> bool:
    """By name alone. A fourth letter marks a terminus (NALA, CTYR) or a charge (GLUH, HIS1)."""
    name = residue.upper()
    marked = len(name) == 4 and (
        name[:3] in _AMINO_ACIDS or (name[0] in "NC" and name[1:] in _AMINO_ACIDS)
    )
    return marked or name in _AMINO_ACIDS


def ion_symbol(name: str) -> str | None:
    """The element of an ion called NA, Cl-, SOD, ZN2 or MN2P."""
    return _IONS.get(re.sub(r"[\d+-].*", "", name.upper()))


def is_nucleotide(residue: str, atoms: set[str]) -> bool:
    """By name, for models that keep a backbone atom or bead but not the whole sugar."""
    named = re.fullmatch(r"[DR]?[ACGTU][35]?|ADE|CYT|GUA|THY|URA", residue.upper())
    return bool(named) and not atoms.isdisjoint(TRACE_ATOMS)
