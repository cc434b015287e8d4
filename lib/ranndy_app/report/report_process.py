"""A process that loads matplotlib on a spare core while the analysis runs, and then draws."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing import get_context
from multiprocessing.connection import Connection
from pathlib import Path

from ranndy_app.storage.records import load_arrays, read_json


def _write(page: Path) -> None:
    from ranndy_app.report.page import write_report

    summary, numbers = page.with_name("summary.json"), page.parent / "figures" / "numbers.npz"
    write_report(read_json(summary), load_arrays(numbers), page)


def _serve(page: Path, own: Connection, parents: Connection) -> None:
    from ranndy_app.report.page import warm_up

    parents.close()  # so that this process ends with its parent, however that ends
    warm_up()
    with suppress(EOFError):
        own.recv()
        try:
            _write(page)
        except OSError as error:
            own.send(error)
        else:
            own.send(None)


@contextmanager
def report_process(page: Path) -> Iterator[Callable[[], None]]:
    """Gives a function that writes the `page` from the results beside it. Enter before threads."""
    if sys.platform != "linux":  # elsewhere a fork is not safe
        yield partial(_write, page)
        return
    own, theirs = get_context("fork").Pipe()
    process = get_context("fork").Process(target=_serve, args=(page, theirs, own))
    process.start()
    theirs.close()

    def write() -> None:
        try:
            own.send(None)
            error = own.recv()
        except (EOFError, ConnectionError):
            _write(page)  # which either works, or fails in plain view
        else:
            if error:
                raise error

    try:
        yield write
    finally:
        process.terminate()
        process.join()
