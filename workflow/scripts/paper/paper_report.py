from ranndy.io.records import read_csv, read_json, write_json
from ranndy.launch.job import Job, run
from ranndy.paper.paper_page import write_paper_page


def main(job: Job) -> None:
    checksums = map(read_json, job.input.checksums)
    provenance = write_paper_page(
        job.output.page,
        job.params.contents,
        figures=job.input.figures,
        tables=job.input.tables,
        titles=job.params.titles,
        captions=job.params.captions,
        claims=read_csv(job.input.claims),
        settings=job.params.settings,
        checksums={file: sha for record in checksums for file, sha in record.items()},
        warnings=[text for path in job.input.indexes for text in read_json(path)["warnings"]],
    )
    write_json(job.output.provenance, provenance)
    job.say(f"Report: {job.output.page}")


run(main)
