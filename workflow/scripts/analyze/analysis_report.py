from pathlib import Path
from typing import Any

from ranndy.analysis.html_page import PAGES, embedded, write_page
from ranndy.io.arrays import load_arrays
from ranndy.io.records import read_json
from ranndy.launch.job import Job, run
from ranndy.plots import report_figures
from ranndy.plots.canvas import save, style
from ranndy.units import readable_time

KINDS = {
    "paper": "the paper's random network",
    "linear": "a linear map of the features",
    "smooth": "a layer of smooth random neurons",
    "sampled": "a layer of neurons sampled from the data",
    "fourier": "a layer of random Fourier features",
}


def describe(choice: dict[str, Any]) -> str:
    source = (
        f" on the slow coordinates from {describe(choice['along'])}" if "along" in choice else ""
    )
    return KINDS[choice["kind"]] + source


def main(job: Job) -> None:
    summary, numbers = read_json(job.input.summary), load_arrays(job.input.numbers)
    folder, images = Path(job.input.numbers).parent, {}
    for name in ("modes", "free_energy", "implied_timescales", "chapman_kolmogorov"):
        png, pdf = (folder / f"{name}.{suffix}" for suffix in ("png", "pdf"))
        if name == "chapman_kolmogorov" and summary["n_states"] == 1:
            png.unlink(missing_ok=True)
            pdf.unlink(missing_ok=True)
            continue
        figure = getattr(report_figures, name)(numbers, summary)
        if summary["simulated"]:
            figure.supxlabel(f"{summary['simulated'].capitalize()} stand-in", fontweight="bold")
        save(figure, png, pdf)
        images[name] = embedded(png)
    filters = {
        "time": lambda value: readable_time(value, summary["time_unit"]),
        "counted": lambda count, noun: f"{count:,} {noun}{'s' * (count != 1)}",
    }
    write_page(
        job.output[0],
        PAGES / "analysis.html",
        summary["provenance"],
        filters,
        s=summary,
        images=images,
        basis=describe(summary["basis"]),
    )


with style():
    run(main)
