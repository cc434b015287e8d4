"""Run benchmarks and print their tables as Markdown. Keep the machine otherwise idle."""

import sys
from importlib import import_module
from pathlib import Path

from ranndy.parallel import thread_count
from ranndy_app.locations import SCRIPTS
from ranndy_app.storage.provenance import processor

SUITES = (
    "peers",
    "files_to_report",
    "speed",
    "accuracy",
    "automatic",
    "intervals",
    "scale",
    "kinetics",
    "next_runs",
    "recordings",
    "proteins",
    "reading",
    "fuzzing",
    "biased",
    "drawn_biases",
    "umbrella",
    "questions",
    "binding",
    "plumed_loop",
    "quantum",
    "oscillations",
    "flows",
    "flow_peers",
)


def main(names: list[str]) -> None:
    names = list(SUITES) if names == ["all"] else names or ["peers", "files_to_report"]
    if not set(names) <= set(SUITES):
        sys.exit(f"Choose all, or among: {', '.join(SUITES)}.")
    sys.path.append(str(SCRIPTS / "paper"))  # for the stand-in proteins and the paper's clusters
    sys.path.append(str(Path(__file__).parents[1] / "tests"))  # for simulators that tests share
    print(f"{processor()}, {thread_count()} threads")
    for name in names:
        for title, header, rows in import_module(name).tables():
            print(f"\n## {title}\n")
            for row in (header, ["---"] * len(header), *rows):
                print(f"| {' | '.join(map(str, row))} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
