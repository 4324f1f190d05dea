"""A real one-node SLURM, and real Dask workers, all on loopback."""

import json
import re
import shutil
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from distributed import Client

import sandboxes
from sandboxes import background
from studies import ROOT, SMALL, Project, assert_same_values, wait_until

on_slurm = pytest.mark.xdist_group("slurm")
PROFILE = ("--profile", str(ROOT / "workflow/profiles/slurm"))
WORKERS = {"cluster": "slurm", "workers": 2, "cores": 1, "interface": "lo"}


@pytest.fixture(scope="module")
def slurm():
    # Not under pytest's folder, whose path can be too long for a socket.
    with tempfile.TemporaryDirectory() as folder, sandboxes.slurm(Path(folder)) as box:
        yield box


def spa_to_do(finished, folder, dask, prefix=()):
    project = finished.copy_to(folder)
    project.settings["dask"], project.prefix = dask, list(prefix)
    (store,) = project.results.glob("n*/spa.zarr")
    shutil.rmtree(store)
    return project, str(store.relative_to(project.results))


@on_slurm
def test_the_profile_submits_every_rule(slurm, small, tmp_path):
    project = Project(tmp_path, SMALL | {"name": "small"}, slurm.prefix(tmp_path))
    output = project.run(*PROFILE, cores=None)
    assert len(re.findall("has been submitted with SLURM jobid", output)) == 6
    assert project.statistics() == small.statistics()


@on_slurm
def test_a_cancelled_job_is_retried_with_more_resources(slurm, slow, tmp_path):
    project, store = spa_to_do(slow, tmp_path, {}, slurm.prefix(tmp_path))
    queue = ("squeue", "--noheader", "--format=%A %m %l %C")
    with project.started(project.target(store), *PROFILE, cores=None) as process:
        wait_until(lambda: project.receipts(store))
        job, memory, limit, cores = slurm.run(*queue).split()
        slurm.run("scancel", "--signal=KILL", "--full", job)
        retry = wait_until(
            lambda: (found := slurm.run(*queue).split()) and found[0] != job and found
        )
        assert process.wait(300) == 0, project.output
    assert int(retry[1].rstrip("M")) == 2 * int(memory.rstrip("M"))
    assert int(retry[2].partition(":")[0]) == 2 * int(limit.partition(":")[0])
    assert retry[3] == cores
    assert_same_values(project.values(store), slow.values(store))


@on_slurm
def test_slurm_workers_even_if_one_is_cancelled(slurm, slow, tmp_path):
    project, store = spa_to_do(slow, tmp_path / "a b", WORKERS, slurm.prefix(tmp_path / "a b"))
    with project.started() as process:
        wait_until(lambda: project.receipts(store))
        jobs = slurm.run("squeue", "--noheader", "--format=%A").split()
        assert len(jobs) == 2
        slurm.run("scancel", jobs[0])
        assert process.wait(300) == 0, project.output
    assert project.statistics() == slow.statistics()
    wait_until(lambda: not slurm.run("squeue", "--noheader"), 30)
    assert "tls://127.0.0.1" in "".join(
        log.read_text() for log in project.results.rglob("spa-worker-*")
    )


@on_slurm
@pytest.mark.parametrize(
    ("partition", "message"),
    [("closed", "No Dask worker has been there for 3 s"), ("absent", "SLURM refuses the workers")],
)
def test_slurm_workers_that_never_arrive(partition, message, slurm, small, tmp_path):
    dask = WORKERS | {"partition": partition, "wait_seconds": 3}
    project, _ = spa_to_do(small, tmp_path, dask, slurm.prefix(tmp_path))
    output = project.run(fails=True)
    assert message in output
    assert "Traceback" not in output
    assert not slurm.run("squeue", "--noheader")


@contextmanager
def scheduler(folder, workers):
    """Yields its address and its workers' processes."""
    file = folder / "scheduler.json"
    options = [
        "--host=127.0.0.1",
        "--no-dashboard",
        "--dashboard-address=127.0.0.1:0",
        f"--scheduler-file={file}",
    ]
    with ExitStack() as stack:
        log = stack.enter_context((folder / "dask.log").open("w"))

        def start(role, *more):
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *options, *more]
            return stack.enter_context(background(command, stderr=log))

        start("scheduler", "--port=0")
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        processes = [start("worker", "--no-nanny", "--nthreads=1") for _ in range(workers)]
        yield json.loads(file.read_text())["address"], processes


def test_a_running_scheduler_even_if_a_worker_is_killed(slow, tmp_path):
    with scheduler(tmp_path, workers=2) as (address, workers):
        project, store = spa_to_do(slow, tmp_path / "study", {"address": address})
        with project.started(project.target(store)) as process:
            wait_until(lambda: project.receipts(store))
            workers[0].kill()
            assert process.wait(300) == 0, project.output
    assert_same_values(project.values(store), slow.values(store))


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
