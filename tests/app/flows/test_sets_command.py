"""`ranndy sets`, in its own process and through the workflow."""

import netCDF4
import numpy as np

from command_line import RANNDY, refusal, run, summary


def test_a_report_that_outlasts_a_refused_run(vortices, tmp_path):
    positions, truth = vortices
    np.save(file := tmp_path / "<b>{tracks}.npy", positions)
    out = tmp_path / "out"
    done = run(*RANNDY, "sets", file, "--region", -1, 0, -1, 1, "--out", out)
    assert "1 coherent set from time 0 to 7" in done.stdout
    assert "&lt;b&gt;{tracks}.npy" in (out / "report.html").read_text()
    with netCDF4.Dataset(out / "sets.nc") as written:
        assert np.mean((written["label"][:] == 1) == (truth == 1)) > 0.99
    (tmp_path / "local.yaml").write_text("cores: 1")
    by_snakemake = ("--profile", tmp_path / "local.yaml", "--out", out)
    late = run(*RANNDY, "sets", file, "--window", 0, 9, *by_snakemake, check=False)
    assert "outside the data" in refusal(late)
    assert summary(out)["n_sets"] == 1
