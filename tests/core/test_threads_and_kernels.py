import os
import subprocess
import sys
import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from ranndy.limits import available_cores
from ranndy.parallel import parallel_map

COMPILE = """
from ranndy.systems import bickley
bickley.advect(bickley.seed_particles(1, 0), [0.01])
print(sum(bickley._advance.stats.cache_misses.values()))
"""


def test_jobs_that_start_together_compile_once(tmp_path):
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "stdout": subprocess.PIPE}
    jobs = [subprocess.Popen([sys.executable, "-c", COMPILE], **options) for _ in range(3)]
    assert sorted(int(job.communicate()[0]) for job in jobs) == [0, 0, 1]


def test_work_keeps_to_the_threads_that_blas_was_given():
    def nested(_):
        return set(parallel_map(lambda _: threading.get_ident(), range(20)))

    for limit in (1, 2):
        with threadpool_limits(limit):
            before = threadpool_info()
            assert len(set().union(*parallel_map(nested, range(50)))) <= limit
            assert threadpool_info() == before


def test_small_work_stays_in_its_thread():
    threads = parallel_map(lambda _: threading.get_ident(), range(8), numbers=1000)
    assert set(threads) == {threading.get_ident()}


@pytest.mark.skipif(available_cores() < 2, reason="It needs two cores.")
def test_work_does_run_side_by_side():
    both_arrive = threading.Barrier(2, timeout=30)
    with threadpool_limits(2):
        assert set(parallel_map(lambda _: both_arrive.wait(), range(2))) == {0, 1}
