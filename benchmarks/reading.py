"""Reading a long CSV file, against pandas."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from harness import Table, met
from ranndy_app.inputs.extraction import extract
from ranndy_app.inputs.survey import survey
from ranndy_app.options import Options
from ranndy_app.reading.tables.opening import forget_tables

CSV_ROWS, SLOWEST_CSV_RATIO = 1_000_000, 2


def _read_csv(path: Path) -> None:
    forget_tables()
    extract(survey(Options((str(path),))), 0, path.with_suffix(".npy"))


def csv_table() -> Table:
    """Checking the file and storing its features, against `pandas.read_csv` alone."""
    rng, rows = np.random.default_rng(0), []
    values = pd.DataFrame(rng.normal(size=(CSV_ROWS, 3)).round(5), columns=["x", "y", "z"])
    timed = values.assign(time=np.arange(CSV_ROWS) / 2)
    cases = {
        "four columns of numbers": timed,
        "and one of text": timed.assign(note=rng.choice(["folded", "open"], CSV_ROWS)),
        "dates as the time": values.assign(
            date=pd.date_range("2001", periods=CSV_ROWS, freq="min")
        ),
    }
    with tempfile.TemporaryDirectory() as scratch:
        for name, table in cases.items():
            table.to_csv(path := Path(scratch, "table.csv"), index=False)
            seconds = []
            for read in [pd.read_csv, _read_csv] * 5:
                start = time.process_time()
                read(path)
                seconds.append(time.process_time() - start)
                path.with_suffix(".npy").unlink(missing_ok=True)
            theirs, ours = np.median(np.reshape(seconds, (-1, 2)), axis=0)
            figures = (f"{value:.2f}" for value in (theirs, ours, ours / theirs))
            rows.append([name, *figures, met(ours <= SLOWEST_CSV_RATIO * theirs)])
    header = ["columns", "pandas, processor seconds", "RaNNDy", "ratio", ""]
    return f"A CSV of {CSV_ROWS:,} rows", header, rows


def tables() -> Iterator[Table]:
    yield csv_table()
