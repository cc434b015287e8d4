"""The columns in which a program keeps its own accounts, and which say nothing of the system."""

import re
from dataclasses import dataclass

from ranndy_app.reading.tables.table import Table

# Not the electric bias of a junction or a pore, which is a reading like any other.
_ELECTRIC = r"[^.]*(volt|bias[_ ]current|[(\[][mkµ]?v[)\]]|_mv)[^.]*$"
_BEFORE = r"(.*[^a-z]|(?-i:.*[a-z](?=B))|[euvw])?"  # as in x.bias, totalBias or Vbias
_BIAS_ENERGY = re.compile(
    rf"^(?!{_ELECTRIC}){_BEFORE}r?bias($|[^a-z]|energy|pot)|^boost[-_ ]energy", re.I
)
_REWEIGHTING = re.compile(r"(^|[._ ])(rct|log[_ ]?w(eights?)?)($|[._ ])", re.IGNORECASE)
WEIGHT = re.compile(r"((frame|sample|stat(istical)?|mbar|wham|we)[._ ])?(re)?weights?", re.I)
_PLUMED_COMPONENT = re.compile(
    r".+\.(zed|neff|nker|nlker|nlsteps|acc|work|force2|maxbias|transbias|pace|height|ct"
    r"|.+_(cntr|kappa|work|fict|vfict|coupling))([-_]\d+)?"
)
_PLUMED_KERNEL = re.compile(r"sigma_.+|height|biasf|clock|logweight")  # in HILLS and KERNELS
_COLVARS_BIAS = re.compile(r"(E|W|x0|fa)_.+")
# Also fit for the name of a variable, as in r_gyr, so the variable must be there as well.
_COLVARS_DERIVED = re.compile(r"(?:v|r|vr)_(.+)")
_COLVARS_OTHER = re.compile(r"(ft|fs|Ep|Ek)_.+")
_OPENMM = re.compile(r"progress\W+%\W*|speed\W+ns/day\W*|elapsed time\W+s\W*|time remaining", re.I)


@dataclass(frozen=True)
class Bookkeeping:
    columns: list[str]
    of_bias: list[str]  # those among them that show a bias, unless they are zero throughout


def find_bookkeeping(table: Table) -> Bookkeeping:
    names = [*table.names, *table.later_names]
    bias = {name for name in names if _BIAS_ENERGY.search(name) or _REWEIGHTING.search(name)}
    others = {name for name in names if _OPENMM.fullmatch(name) or WEIGHT.fullmatch(name)}
    biasing = tuple(name.removesuffix("bias") for name in names if name.endswith(".bias"))
    if table.program == "PLUMED" or biasing:  # which a copy in another format still shows
        bias |= {n for n in names if _PLUMED_COMPONENT.fullmatch(n) or n.startswith(biasing)}
        if "height" in names and any(name.startswith("sigma_") for name in names):
            bias |= set(filter(_PLUMED_KERNEL.fullmatch, names))
    if table.program == "Colvars":
        bias |= set(filter(_COLVARS_BIAS.fullmatch, names))
        others |= set(filter(_COLVARS_OTHER.fullmatch, names))
        for name in names:
            # Colvars cuts long names short, so the variable's may be longer.
            match = _COLVARS_DERIVED.fullmatch(name)
            if match and any(other.startswith(match[1]) for other in names if other != name):
                others.add(name)
    bias -= table.text_columns
    return Bookkeeping([n for n in names if n in bias | others], [n for n in names if n in bias])


def action_of(name: str) -> str:
    """PLUMED names a column by the label of its action, a dot and a component."""
    return name.partition(".")[0]


def is_bias_energy(table: Table, name: str) -> bool:
    return bool(_BIAS_ENERGY.search(name)) or (table.program == "Colvars" and name.startswith("E_"))
