"""Containers and batch jobs, as mock control groups and variables."""

import os
from types import SimpleNamespace

import psutil
import pytest

from ranndy import limits, parallel
from ranndy.errors import TooLargeError

GB, CORES = 10**9, 64
UNLIMITED_V1 = "9223372036854771712"
V1 = "4:memory:/slurm/job\n2:cpu,cpuacct:/slurm/job\n1:name=systemd:/\n0::/\n"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A host of 64 cores and 256 GB, under the control groups and variables that a test gives."""
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=256 * GB))
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda _: range(CORES), raising=False)
    monkeypatch.setattr(limits, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(limits, "GROUPS", tmp_path / "groups")

    def set_up(own=None, files=(), **variables):
        monkeypatch.setattr(os, "environ", variables)
        if own:
            (tmp_path / "own").write_text(own)
        for name, text in dict(files).items():
            (tmp_path / "groups" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "groups" / name).write_text(f"{text}\n")

    return set_up


@pytest.mark.parametrize(
    ("own", "files", "memory", "cores"),
    [
        (None, {}, 256 * GB, CORES),
        ("0::/\n", {"memory.max": "max", "cpu.max": "max 100000"}, 256 * GB, CORES),
        ("0::/\n", {"memory.max": 2 * GB, "cpu.max": "150000 100000"}, 2 * GB, 2),
        ("0::/\n", {"cpu.max": "20000 100000"}, 256 * GB, 1),
        (
            "0::/job/step\n",
            {"job/memory.max": GB, "job/step/memory.max": "max", "job/cpu.max": "300000 100000"},
            GB,
            3,
        ),
        (
            V1,
            {
                "memory/memory.limit_in_bytes": UNLIMITED_V1,
                "memory/slurm/job/memory.limit_in_bytes": 3 * GB,
                "cpu,cpuacct/cpu.cfs_quota_us": -1,
                "cpu,cpuacct/cpu.cfs_period_us": 100000,
                "cpu,cpuacct/slurm/cpu.cfs_quota_us": 200000,
                "cpu,cpuacct/slurm/cpu.cfs_period_us": 50000,
            },
            3 * GB,
            4,
        ),
        # A container names its group as the host does, and sees it at the root.
        (V1, {"memory/memory.limit_in_bytes": 5 * GB}, 5 * GB, CORES),
    ],
)
def test_control_groups_are_kept(machine, own, files, memory, cores):
    machine(own, files)
    assert (limits.memory_limit(), limits.available_cores()) == (memory, cores)


@pytest.mark.parametrize(
    ("variables", "memory", "cores"),
    [
        ({"SLURM_MEM_PER_NODE": "4096", "SLURM_CPUS_ON_NODE": "6"}, 2**32, 6),
        ({"SLURM_MEM_PER_CPU": "1024", "SLURM_CPUS_PER_TASK": "4"}, 2**32, 4),
        ({"SLURM_MEM_PER_NODE": "0", "SLURM_CPUS_ON_NODE": "128"}, 256 * GB, CORES),
        ({"SLURM_MEM_PER_NODE": "", "NCPUS": "many"}, 256 * GB, CORES),
        ({"NSLOTS": "3"}, 256 * GB, 3),
    ],
)
def test_a_batch_jobs_share_is_kept(machine, variables, memory, cores):
    machine(**variables)
    assert (limits.memory_limit(), limits.available_cores()) == (memory, cores)


def test_the_limits_reach_threads_and_refusals(machine):
    machine("0::/\n", {"memory.max": 2 * GB, "cpu.max": "100000 100000"})
    assert parallel.thread_count() == 1
    with pytest.raises(TooLargeError, match=r"3\.0 GB of memory, and there is 2\.0 GB"):
        limits.require_memory(3 * GB, "This", "")
