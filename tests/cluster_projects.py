"""Studies that are set up to run on a cluster, and a Dask cluster to run them on."""

import json
import shutil
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sandboxes import background
from studies import ROOT, wait_until

PROFILE = ("--profile", str(ROOT / "workflow/profiles/slurm"))


def spa_to_do(finished, folder, dask, box=None):
    """A copy of a finished study without its SPA store, and the name of that store."""
    project = finished.copy_to(folder)
    project.settings["dask"] = dask
    project.prefix = box.prefix(folder) if box else []
    (store,) = project.results.glob("n*/spa.zarr")
    shutil.rmtree(store)
    return project, str(store.relative_to(project.results))


def use_clone(project, clone):
    """From here on, the workflow and Python have paths inside `clone`."""
    shutil.copytree(ROOT / "workflow", clone / "workflow")
    project.snakefile = Path(shutil.copy(ROOT / "Snakefile", clone))
    (clone / ".venv").symlink_to(sys.prefix)
    project.python = clone / ".venv" / Path(sys.executable).relative_to(sys.prefix)


def wait_while_running(project, process, condition):
    """Like `wait_until`, but it fails at once, with the output, if Snakemake ends first."""

    def is_met():
        has_ended = process.poll() is not None
        result = condition()
        assert result or not has_ended, project.output
        return result

    return wait_until(is_met)


@contextmanager
def scheduler(folder, workers, prefix=()):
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
            return stack.enter_context(background([*prefix, *command], stderr=log))

        start("scheduler", "--port=0")
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        processes = [start("worker", "--no-nanny", "--nthreads=1") for _ in range(workers)]
        yield json.loads(file.read_text())["address"], processes
