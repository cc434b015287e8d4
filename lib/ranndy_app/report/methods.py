"""A paragraph for a paper's methods: what was chosen, the versions and the citations."""

from typing import Any

from ranndy_app.units import counted, readable_time

_REFERENCES = {
    "method": "M. Tabish, B. Leimkuhler and S. Klus, arXiv:2509.19930 (2025).",
    "chain": "L. E. Baum, T. Petrie, G. Soules and N. Weiss, Ann. Math. Stat. 41, 164 (1970).",
    "rates": "R. B. Israel, J. S. Rosenthal and J. Z. Wei, Math. Finance 11, 245 (2001).",
    "bootstrap": "D. B. Rubin, Ann. Stat. 9, 130 (1981).",
    "test": "J.-H. Prinz and others, J. Chem. Phys. 134, 174105 (2011).",
    "umbrella": "G. M. Torrie and J. P. Valleau, J. Comput. Phys. 23, 187 (1977).",
    "mbar": "M. R. Shirts and J. D. Chodera, J. Chem. Phys. 129, 124105 (2008).",
    "era": "J.-N. Juang and R. S. Pappa, J. Guid. Control Dyn. 8, 620 (1985).",
    "paths": "P. Metzner, C. Schütte and E. Vanden-Eijnden, Multiscale Model. Simul. 7, 1192 "
    "(2009).",
    "mdtraj": "R. T. McGibbon and others, Biophys. J. 109, 1528 (2015).",
}
_OUTCOMES = {True: "was passed", False: "was failed", None: "was not possible on so little data"}
_HOW_STATES = {
    "number": "{count}, the number that we asked for",
    "groups": "{count}, by grouping those that barriers part",
    "labels": "{count}, by labels of our own",
}


def basis_in_words(choice: dict[str, Any]) -> str:
    if choice["kind"] == "paper":
        return "the paper's random network"
    layer = counted(choice["neurons"], "random neuron") if choice.get("neurons") else "a linear map"
    if "along" not in choice:
        return f"{layer} of the features"
    return f"{layer} of a few slow coordinates, which a first fit found in the features"


def _weights(bias: dict[str, Any]) -> str:
    if bias["kT"] is None:
        return f"Frames were weighted by the column {bias['columns'][0]}."
    thermal = f"kT = {bias['kT']:.4g} {bias['energy_unit'] or ''}".strip()
    left_out = f", after leaving out {counted(bias['frames_left_out'], 'frame')} at the start"
    left_out *= bool(bias["frames_left_out"])
    if windows := bias.get("windows"):
        count = len(windows["files"])
        return (
            f"The {count} umbrella windows <umbrella> were combined by MBAR <mbar>, at {thermal}"
            f"{left_out}."
        )
    text = f"Frames were weighted by exp(V/kT), with the bias V from {' + '.join(bias['columns'])}"
    return f"{text} and {thermal}{left_out}."


_PERIODS = (
    "Periods and decay times follow from the complex eigenvalues of a linear model of the delayed "
    "features that does not assume reversibility <era>."
)
_BINDING = (
    "Binding and unbinding rates are the reactive flux between the unbound and the bound states "
    "<paths> over their populations, at the concentration of one ligand in the box."
)


def _states(summary: dict[str, Any]) -> list[str]:
    count, bias = counted(summary["n_states"], "state"), summary["bias"]
    found = "{count}, parted by " + ("minima of the reweighted density" if bias else "barriers")
    how = _HOW_STATES.get(summary["states_from"], found).format(count=count)
    if summary["n_states"] == 1 and summary.get("oscillations"):
        return ["The phases of an oscillation were not counted as states."]
    if summary["n_states"] == 1:
        return ["All frames form one state." if summary["states_from"] else "No barrier was found."]
    sentences = [f"The frames were divided into {how}."]
    if not bias and summary["gives_times"]:
        step = readable_time(summary["kinetic_lag"], summary["time_unit"])
        sentences.append(
            "Rates, populations and timescales follow from one hidden Markov chain <chain> with a "
            f"step of {step}, and its rate matrix <rates>. A Chapman-Kolmogorov test <test> "
            f"{_OUTCOMES[summary['chapman_kolmogorov_passed']]}."
        )
    return sentences


def _doubt(message: str) -> str:
    """Its first sentence says what was found. The others give advice."""
    return message.partition(". ")[0].removesuffix(".") + "."


def methods(summary: dict[str, Any]) -> dict[str, Any]:
    """The `text`, in which [1] is the first of the `references`."""
    versions, bias = summary["provenance"]["versions"], summary["bias"]
    kinds = summary["features"].replace("+", " and ").replace("ligand", "the ligand's contacts")
    features = counted(summary["n_features"], "feature")
    if kinds == "clusters":
        features += ", the slowest combinations of the indicator functions of the clusters"
    elif kinds != "columns":
        features += f" ({kinds}), from trajectories read with MDTraj {versions['mdtraj']} <mdtraj>"
    time = readable_time(summary["lag"] / summary["lag_frames"], summary["time_unit"])
    apart = "" if summary["time_unit"] == "frames" else f", {time} apart,"
    lag = readable_time(summary["lag"], summary["time_unit"])
    chosen = ", the shortest that missed no slow process" * (summary["lag_was_chosen"] and not bias)
    sentences = [
        f"We analyzed {counted(summary['n_frames'], 'frame')}{apart} from "
        f"{counted(summary['n_runs'], 'run')} with RaNNDy {versions['ranndy']} (NumPy "
        f"{versions['numpy']}, SciPy {versions['scipy']}, seed {summary['provenance']['seed']}).",
        f"Each frame was described by {features}.",
        *([_weights(bias)] if bias else []),
        f"Slow modes were fitted in closed form <method> at a lag of {lag}{chosen}.",
        f"The basis was {basis_in_words(summary['basis'])}.",
        *_states(summary),
        *([_BINDING] if summary.get("binding") and not bias else []),
        *([_PERIODS] if summary.get("oscillations") else []),
        "Intervals are at the 95% level, from a Bayesian bootstrap <bootstrap> over stretches of "
        "the runs.",
        *(_doubt(finding["message"]) for finding in summary["verdict"]),
    ]
    text = " ".join(sentences)
    cited = sorted(
        (key for key in _REFERENCES if f"<{key}>" in text), key=lambda k: text.index(f"<{k}>")
    )
    for number, key in enumerate(cited, start=1):
        text = text.replace(f"<{key}>", f"[{number}]")
    return {"text": text, "references": [_REFERENCES[key] for key in cited]}
