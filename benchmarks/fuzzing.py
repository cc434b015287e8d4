"""Our own parsers on damaged copies of small made-up files: each is read or refused, promptly."""

import gzip
import io
import signal
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harness import Table, met
from peptide import simulate_peptide
from ranndy.errors import InputError
from ranndy_app.options import Options
from ranndy_app.preparation import prepare
from ranndy_app.storage.store import Store
from stand_ins.desres_files import write_desres

TRIALS, FIRST_SEED, MOST_SECONDS = 1500, 1000, 5
_WORDS = b'nan inf -1 0 1e999 99999999999 " { } [ ] # & , ; ::: = \t \r \x00 \xff'.split(b" ")


def _tables() -> dict[str, bytes]:
    values = np.random.default_rng(0).normal(size=(60, 2))
    table = pd.DataFrame({"time": np.arange(60) // 3 / 2, "phi": values[:, 0], "d": values[:, 1]})
    rows = "".join(f"{k / 2} {a:.4f} {b:.4f}\n" for k, (a, b) in enumerate(values))
    dates = pd.date_range("2001-01-01", periods=60, freq="MS").rename("date")
    texts = {
        "runs.csv": table.assign(walker=list("abc") * 20).to_csv(index=False),
        "dates.csv": table.set_axis(dates).iloc[:, 1:].to_csv(sep=";", decimal=","),
        "COLVAR": f"#! FIELDS time phi m.bias\n#! SET min_phi -pi\n#! SET max_phi pi\n{rows}" * 2,
        "d.xvg": f'@ xaxis label "Time (ps)"\n@ s0 legend "a"\n@ s1 legend "b"\n{rows}',
        "rama.xvg": '@ xaxis label "Phi"\n@ yaxis label "Psi"\n'
        + "".join(f"{a:.3f} {b:.3f} ALA-{k % 2}\n" for k, (a, b) in enumerate(values)),
        "o.colvars.traj": "# step v\n"
        + "".join(f"{k} ( {a:.3f} , {b:.3f} )\n" for k, (a, b) in enumerate(values)),
    }
    plain, packed = io.BytesIO(), io.BytesIO()
    np.save(plain, values)
    np.savez_compressed(packed, run1=values, run2=-values)
    files = {name: text.encode() for name, text in texts.items()}
    arrays = {"a.npy": plain.getvalue(), "a.npz": packed.getvalue()}
    return files | arrays | {"COLVAR.gz": gzip.compress(files["COLVAR"])}


def _samples(folder: Path) -> Iterator[tuple[Path, Options]]:
    """A file to damage, and a request that reads it."""
    for name, content in _tables().items():
        (folder / name).write_bytes(content)
        yield folder / name, Options((str(folder / name),))
    run = simulate_peptide(4, 0)
    run.unitcell_vectors = np.tile(9 * np.eye(3, dtype=np.float32), (4, 1, 1))
    run[0].save(top := str(folder / "top.pdb"))
    for kind in ("gro", "pdb", "xyz", "lammpstrj", "mdcrd"):
        run.save(str(path := folder / f"run.{kind}"))
        yield path, Options((str(path),), top, "torsions")
    lines = (folder / "run.xyz").read_text().splitlines()
    comment = "Lattice=[[90, 0, 0], [0, 90, 0], [0, 0, 90]] pbc=[T, T, T] Time={}"
    lines[1 :: run.n_atoms + 2] = map(comment.format, range(len(run)))
    (path := folder / "run.extxyz").write_text("\n".join(lines))
    yield path, Options((str(path),), top, "torsions")
    run[0].save(str(path := folder / "top.gro"))
    for topology in (path, Path(top)):
        yield topology, Options((str(folder / "run.xyz"),), str(topology), "torsions")
    delivery = write_desres(folder, "made", 0, run, 2, 200)
    for path in (*delivery.glob("*/*.mae"), *delivery.glob("*/*.csv")):
        yield path, Options((str(delivery),), features="torsions")


def _damaged(content: bytes, rng: np.random.Generator) -> bytes:
    for _ in range(rng.integers(1, 4)):
        start = int(len(content) * rng.random() ** 2)  # headers have the most structure
        stop = start + int(rng.geometric(0.5 ** rng.integers(1, 8)))
        middles = [b"", content[start:stop] * rng.integers(2, 300), rng.bytes(stop - start)]
        middles += [b"\n", _WORDS[rng.integers(len(_WORDS))]]
        rest = content[stop:] if rng.random() > 0.1 else b""
        content = content[:start] + middles[rng.integers(len(middles))] + rest
    return content


def _give_up(*_: Any) -> None:
    raise SystemExit("too slow")


def _outcome(request: Options) -> str:
    signal.alarm(MOST_SECONDS)
    try:
        with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
            prepare(request, Store(Path(scratch), temporary=True))
    except InputError:
        return "refused"
    except (Exception, SystemExit) as error:
        ours = [f for f in traceback.extract_tb(error.__traceback__) if "lib/ranndy" in f.filename]
        return f"{error!r:.60} at {Path(ours[-1].filename).name}:{ours[-1].lineno}"
    finally:
        signal.alarm(0)
    return "read"


def tables() -> Iterator[Table]:
    signal.signal(signal.SIGALRM, _give_up)
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for path, request in list(_samples(Path(scratch))):
            sound, outcomes, slowest = path.read_bytes(), Counter[str](), 0.0
            prepare(request, Store(Path(scratch, "data"), temporary=True))
            for seed in range(FIRST_SEED, FIRST_SEED + TRIALS):
                path.write_bytes(_damaged(sound, np.random.default_rng(seed)))
                start = time.perf_counter()
                outcomes[_outcome(request)] += 1
                slowest = max(slowest, time.perf_counter() - start)
            path.write_bytes(sound)
            counts = [outcomes.pop(name, 0) for name in ("read", "refused")]
            rows.append(
                [path.name, *counts, f"{slowest:.2f}", "; ".join(outcomes), met(not outcomes)]
            )
    yield "Damaged files", ["file", "read", "refused", "slowest, s", "crashes", ""], rows
