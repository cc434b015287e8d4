from ranndy.io.arrays import load_arrays
from ranndy.io.atomic import write_text
from ranndy.io.records import read_json, write_csv
from ranndy.launch.job import Job, run
from ranndy.paper.fit_tables import Fits, fit_table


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


run(main)
