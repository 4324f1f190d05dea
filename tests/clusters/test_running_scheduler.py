"""A Dask scheduler that is already running, with real workers on loopback."""

from threading import Thread

import pytest
from distributed import Client

from betheperm.clusters.dask_tasks import run_tasks
from betheperm.clusters.resources import Allowance, Workload
from betheperm.config.dask import DaskSettings
from cluster_projects import scheduler, spa_to_do
from studies import assert_same_values, wait_until

pytestmark = pytest.mark.slow


def test_a_running_scheduler_even_if_a_worker_is_killed(slow, tmp_path):
    with scheduler(tmp_path, workers=2) as (address, workers):
        project, store = spa_to_do(slow, tmp_path / "study", {"address": address})
        with project.started(project.target(store)) as process:
            wait_until(lambda: project.receipts(store))
            workers[0].kill()
            assert process.wait(300) == 0, project.output
    assert_same_values(project.values(store), slow.values(store))


def test_a_finished_task_counts_though_the_last_worker_has_gone(tmp_path):
    counts = []
    with scheduler(tmp_path, workers=1) as (address, (worker,)), Client(address) as client:

        def lose_the_worker(done):
            counts.append(done)
            if done == 1:
                wait_until(lambda: not any(client.processing().values()))
                worker.kill()
                wait_until(lambda: not client.nthreads())

        workload = Workload("spa", 3, tasks=2, seconds=0, task_bytes=1)
        allowance = Allowance(DaskSettings(address=address), 1, 1000, tmp_path)
        arguments = len, ["a", "b"], workload, allowance, lose_the_worker
        stage = Thread(target=run_tasks, args=arguments, daemon=True)
        stage.start()
        stage.join(60)
        assert counts[-1] == 2


def test_matrices_do_not_pass_through_the_scheduler(slow, tmp_path):
    def record_sizes(dask_scheduler):
        import pickle

        from distributed import SchedulerPlugin

        class Sizes(SchedulerPlugin):
            def transition(self, key, start, finish, *args, **options):
                if finish == "memory":
                    task = dask_scheduler.tasks[key]
                    dask_scheduler.sizes.append(len(pickle.dumps(task.run_spec)) + task.nbytes)

        dask_scheduler.sizes = []
        dask_scheduler.add_plugin(Sizes())

    with scheduler(tmp_path, workers=1) as (address, _), Client(address) as client:
        client.run_on_scheduler(record_sizes)
        project, store = spa_to_do(slow, tmp_path / "study", {"address": address})
        project.run(project.target(store))
        sizes = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.sizes)
    assert len(sizes) == 12
    assert max(sizes) < 20_000  # a chunk of these matrices has 640,000 bytes


def test_a_scheduler_without_workers_and_then_none_at_all(small, tmp_path):
    with scheduler(tmp_path, workers=0) as (address, _):
        project, _ = spa_to_do(small, tmp_path / "study", {"address": address, "wait_seconds": 2})
        assert "No Dask worker has been there for 2 s" in project.run(fails=True)
    output = project.run(fails=True)
    assert f"Could not reach a Dask scheduler at {address} (dask.address) within 2 s" in output
    assert "Traceback" not in output
