import threading
import time
from pathlib import Path

import pytest
from distributed import Client

from betheperm.clusters import resources
from betheperm.clusters.dask_tasks import tasks_at_once
from betheperm.clusters.worker_memory import reserved
from betheperm.config.dask import DaskSettings
from betheperm.config.study import Study
from betheperm.errors import UserError
from betheperm.stages.plan import plan_jobs


def job(stage, n, **settings):
    return plan_jobs(Study(sizes=[n], double_cover_max_size=14, **settings))[stage, n]


@pytest.mark.parametrize(("stage", "n"), [("exact", 28), ("double_cover", 12), ("spa", 100)])
def test_expensive_stages_have_many_short_tasks(stage, n):
    expensive = job(stage, n, exact_max_size=40)
    assert expensive.chunk_length <= 100
    assert expensive.chunk_length == job(stage, n, exact_max_size=40, samples=7).chunk_length


def test_estimates_grow_with_size_and_samples():
    base = resources.runtime_minutes(job("exact", 24).workload, 4)
    assert base < resources.runtime_minutes(job("exact", 24, samples=10_000).workload, 4)
    assert base < resources.runtime_minutes(job("exact", 28).workload, 4)
    assert resources.memory_mb(job("double_cover", 4).workload, 4) < 1000
    assert 6000 < resources.memory_mb(job("double_cover", 14).workload, 64) < 16_000


def test_large_tasks_are_limited_by_memory():
    def at_once(n, memory_mb):
        return tasks_at_once(
            job("double_cover", n).workload,
            resources.Allowance(DaskSettings(), 8, memory_mb, Path()),
        )

    assert (at_once(4, 2000), at_once(13, 1600), at_once(13, 2400)) == (8, 1, 2)
    with pytest.raises(UserError, match="One task needs"):
        at_once(14, 2000)


def test_a_worker_holds_back_tasks_that_would_not_fit():
    def hold(size):
        with reserved(size):
            start = time.monotonic()
            time.sleep(0.2)
            return start, time.monotonic(), threading.get_ident()

    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with Client(
        processes=False, n_workers=1, threads_per_worker=3, memory_limit=4e9, **local
    ) as client:
        spans = sorted(client.gather(client.map(hold, [2e9] * 3, pure=False)))
        assert len({thread for _, _, thread in spans}) > 1
        assert spans[0][1] <= spans[1][0] <= spans[1][1] <= spans[2][0]
        with pytest.raises(UserError, match="more memory"):
            client.submit(hold, 5e9).result()
