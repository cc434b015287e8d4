"""The colours of states and atoms, the same in every figure, page and script."""

# Okabe and Ito's, which colour-blind readers can tell apart, then Tol's and a few more.
_STATES = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#333333"),
    *("#999933", "#332288", "#999999", "#8C510A", "#AA4499", "#44AA99", "#EE6677", "#117733"),
)
ELEMENTS = {"N": "#2F4BD8", "O": "#E02B20", "S": "#D9B500", "P": "#F08000"}
CARBON = "#555B61"


def state_colour(state: int) -> str:
    """States count from 0."""
    return _STATES[state % len(_STATES)]


def rgb(colour: str) -> list[float]:
    return [part / 255 for part in bytes.fromhex(colour[1:])]


def paler(colour: str, share: float) -> str:
    """Mixed with this share of white."""
    return "#" + bytes(round(255 * (part + share * (1 - part))) for part in rgb(colour)).hex()
