from typing import Any

import numpy as np

from ranndy.io.arrays import load_arrays
from ranndy.io.atomic import write_text
from ranndy.io.records import read_json, write_csv
from ranndy.launch.job import Job, run
from ranndy.launch.plan import METHODS
from ranndy.paper.table_formats import latex, markdown

Cells = dict[str, Any]


def accuracy(record: Cells, reference: Cells, method: int) -> Cells:
    error = np.abs(np.array(record["eigenvalues"]) - reference["eigenvalues"]).max()
    return {"Largest eigenvalue error": f"{error:.4f}"}


def folding(record: Cells, trace: Cells, method: int) -> Cells:
    folded, native = trace["folded"][method], trace.get("native_agreement")
    return {
        "Folded frames": folded.sum(),
        "Unfolded frames": (~folded).sum(),
        "Agrees with VAMPnet (%)": f"{100 * np.mean(folded == trace['folded'][-1]):.1f}",
        "Agrees with Q (%)": "" if native is None else f"{100 * native[method]:.1f}",
        "Events by Q": trace.get("events", ""),
    }


def main(job: Job) -> None:
    describe = accuracy if job.wildcards.table == "run_times" else folding
    records, rows = iter(map(read_json, job.input.records)), []
    for title, path in zip(job.params.titles, job.input.details, strict=True):
        details = load_arrays(path)
        for method, name in enumerate(METHODS.values()):
            record = next(records)
            rows.append(
                {"System": title, "Basis": name, "Time (s)": f"{record['seconds']:.3f}"}
                | describe(record, details, method)
                | {"Held-out VAMP-2": f"{record['held_out_vamp2']:.4f}"}
                | {"Hardware": record["hardware"]}
            )
    header, cells = list(rows[0]), [list(row.values()) for row in rows]
    write_csv(job.output.csv, header, cells)
    caption = f"{job.params.caption} Hardware: {' and '.join(sorted({r[-1] for r in cells}))}."
    for path, render in ((job.output.markdown, markdown), (job.output.latex, latex)):
        write_text(path, render(header[:-1], [row[:-1] for row in cells], caption))


run(main)
