"""What force fields call residues, and each atom's element.

An element follows from the atom's name, its residue and what else the file states. None of these
is enough alone. CA is a carbon or calcium, MN1 is a virtual site or manganese, and with
repartitioned masses a hydrogen weighs as much as helium and may outweigh its carbon.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from mdtraj.core import element as elements
from mdtraj.core.element import Element

_SITE = re.compile(r"M|V|EP|LP|D(?!\d[AB]$)")  # D is a Drude particle, but D2A a lipid's bead
_TWO_LETTERS = re.compile(r"(CL|BR|FE|ZN|SE|CU)\d*$|(MG|MN|MO)$")
_LIGHTEST_ATOM = 0.9  # in dalton; Drude particles weigh 0.4
_HEAVIEST_SITE = 20  # GROMACS's dummy masses stand in for at most a methyl or an amino group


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


class Clues(NamedTuple):
    name: str
    symbol: str = ""  # of the element that the file states
    mass: float | None = None


@lru_cache(maxsize=4096)
def elements_of(residue: str, atoms: tuple[Clues, ...]) -> tuple[Element, ...]:
    """The elements of one residue's atoms. Sites are virtual, and unknown beads are carbon."""
    names = [atom.name.upper().lstrip("0123456789") for atom in atoms]
    if len(atoms) == 1 and not is_amino_acid(residue) and ion_symbol(residue):
        symbol = ion_symbol(names[0]) or ion_symbol(residue)
        return (_by_symbol(symbol) or elements.sodium,)
    initials = [name[:1] for name in names]
    water = residue.upper() in WATERS or (
        initials.count("H") == 2 and "O" in initials and set(initials) <= set("OHMVELD")
    )
    # Here a stated element may itself be a guess, such as mercury for a serine's HG.
    by_name = water or is_amino_acid(residue) or {"N", "CA", "C"} <= set(names)
    return tuple(
        elements.virtual
        if water and name == "OM" and "O" in initials[:place]
        else _element(name, atom, by_name)
        for place, (name, atom) in enumerate(zip(names, atoms, strict=True))
    )


def _by_symbol(symbol: str | None) -> Element | None:
    try:
        element = elements.get_by_symbol(symbol or "VS")
    except KeyError:
        return None
    return element if element.atomic_number else None


def _element(name: str, atom: Clues, by_name: bool) -> Element:
    stated = _by_symbol(atom.symbol)
    weighty = atom.mass is not None and atom.mass > _HEAVIEST_SITE
    if name.startswith("H") and not weighty and (by_name or stated is None):
        return elements.hydrogen
    if stated and (not by_name or stated.symbol in ("H", "D", "C", "N", "O", "S", "P", "Se")):
        return stated
    if atom.mass is not None and atom.mass < _LIGHTEST_ATOM:
        return elements.virtual
    if pair := _TWO_LETTERS.match(name):
        return _by_symbol(pair[1] or pair[2]) or elements.carbon
    if _SITE.match(name) and not weighty:
        return elements.virtual
    return (_by_symbol(name[0]) if name[:1] in set("CNOSPFI") else None) or elements.carbon
