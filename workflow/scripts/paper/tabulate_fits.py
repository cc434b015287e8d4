"""The paper's tables of run times and accuracy."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ranndy_app.launch.job import Job, run
from ranndy_app.storage.atomic import write_text
from ranndy_app.storage.records import load_arrays, read_json, write_csv
from table_formats import latex, markdown

Cells = dict[str, Any]


class Fits(NamedTuple):
    """One system's fits."""

    title: str
    records: dict[str, Cells]
    """By the name of the basis, with the VAMPnet last."""
    details: Cells
    """The exact spectrum of a Langevin system, or the trace of a protein."""


def _accuracy(record: Cells, reference: Cells, method: int) -> Cells:
    error = np.abs(np.array(record["eigenvalues"]) - reference["eigenvalues"]).max()
    return {"Largest eigenvalue error": f"{error:.4f}"}


def _folding(record: Cells, trace: Cells, method: int) -> Cells:
    folded, native = trace["folded"][method], trace.get("native_agreement")
    return {
        "Folded frames": folded.sum(),
        "Unfolded frames": (~folded).sum(),
        "Agrees with VAMPnet (%)": f"{100 * np.mean(folded == trace['folded'][-1]):.1f}",
        "Agrees with Q (%)": "" if native is None else f"{100 * native[method]:.1f}",
        "Events by Q": trace.get("events", ""),
    }


def fit_table(kind: str, systems: Sequence[Fits], caption: str) -> tuple[pd.DataFrame, str, str]:
    """The table "run_times" or "proteins", and the same as Markdown and as LaTeX."""
    describe = _accuracy if kind == "run_times" else _folding
    table = pd.DataFrame(
        {"System": fits.title, "Basis": name, "Time (s)": f"{record['seconds']:.3f}"}
        | describe(record, fits.details, method)
        | {"Held-out VAMP-2": f"{record['held_out_vamp2']:.4f}", "Hardware": record["hardware"]}
        for fits in systems
        for method, (name, record) in enumerate(fits.records.items())
    )
    caption = f"{caption} Hardware: {' and '.join(sorted(set(table['Hardware'])))}."
    printed = table.drop(columns="Hardware")
    return table, markdown(printed, caption), latex(printed, caption)


def main(job: Job) -> None:
    records = map(read_json, job.input.records)
    systems = [
        Fits(title, {name: next(records) for name in job.params.bases}, load_arrays(details))
        for title, details in zip(job.params.titles, job.input.details, strict=True)
    ]
    table, markdown, latex = fit_table(job.wildcards.table, systems, job.params.caption)
    write_csv(job.output.csv, list(table), table.to_numpy().tolist())
    write_text(job.output.markdown, markdown)
    write_text(job.output.latex, latex)


if __name__ == "__main__":
    run(main)
