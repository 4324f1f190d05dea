"""The command behind every rule: python -m betheperm.jobs RULE ..."""

import argparse
import gc
import logging
import os
import signal
import sys
from pathlib import Path

from betheperm.clusters.resources import Allowance, memory_for_tasks
from betheperm.config.study import Study
from betheperm.errors import UserError
from betheperm.files import write_atomically
from betheperm.jobs.recipes import theory_path, theory_recipe
from betheperm.stages.plan import plan_jobs
from betheperm.stores.format import digest, to_json

# Imports make a million lasting objects. At Python's 700, collecting is a fifth of a short job.
_OBJECTS_PER_COLLECTION = 50_000
_log = logging.getLogger("betheperm")


def _run_theory(study: Study, n: int) -> None:
    from betheperm.jobs.moments import second_moments

    moments = second_moments(study.ensemble, n, study.sweep_values)
    stored = {"recipe": theory_recipe(study, n), "checksum": digest(moments), "moments": moments}
    write_atomically(theory_path(study, n), to_json(stored | {"at": study.sweep_values}))
    _log.info("finished %s", theory_path(study, n))


def _run(arguments: argparse.Namespace) -> None:
    study = Study.model_validate_json(arguments.study).placed_at(arguments.folder)
    jobs = plan_jobs(study, arguments.matrices)
    if arguments.rule == "aggregate":
        from betheperm.jobs.aggregate import run_aggregate

        run_aggregate(study, arguments.threads)
        _log.info("finished: open %s", study.folder / "report.html")
    elif arguments.rule == "theory":
        _run_theory(study, arguments.size)
    else:
        from betheperm.stages.runner import run_stage

        job = jobs[arguments.rule, arguments.size]
        granted = arguments.memory_mb
        memory = memory_for_tasks(job.workload, arguments.threads, granted, arguments.attempt)
        allowance = Allowance(study.dask, arguments.threads, memory, arguments.log.parent)
        run_stage(job, job.store(study.folder), study.in_effect(), allowance)


def _log_to(path: Path, label: str) -> None:
    logging.raiseExceptions = False  # the disk may be full
    logging.captureWarnings(True)
    file = logging.FileHandler(path, encoding="utf-8")
    # Dask reports every connection that it makes.
    file.addFilter(lambda line: line.name.startswith("betheperm") or line.levelno > logging.INFO)
    logging.basicConfig(handlers=[file], format="%(asctime)s %(message)s")
    terminal = logging.StreamHandler()
    terminal.setFormatter(logging.Formatter(f"[{label}] %(message)s"))
    _log.addHandler(terminal)
    _log.setLevel(logging.INFO)


def main() -> int:
    """Run the job that the command line names, and log why if it fails.

    Returns
    -------
    int
        The exit status.
    """
    parser = argparse.ArgumentParser()
    parser.add_argument("rule")
    parser.add_argument("--study", required=True)
    parser.add_argument("--folder", type=Path, required=True)
    parser.add_argument("--matrices", required=True)
    parser.add_argument("--log", type=Path, required=True)
    for name in ("--size", "--threads", "--memory-mb", "--attempt"):
        parser.add_argument(name, type=int, default=0)
    arguments = parser.parse_args()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    # Unwinding cancels any SLURM workers, which dying on the spot would not.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _log_to(arguments.log, arguments.rule + (f" n={arguments.size}" if arguments.size else ""))
        _run(arguments)
    except UserError as error:
        _log.error("%s", error)
    except OSError as error:
        _log.error("%s. Finished chunks are kept: mend this and run again.", error)
    except KeyboardInterrupt:
        _log.error("interrupted; finished chunks are kept")
    except Exception:
        _log.exception("unexpected failure")
    else:
        return 0
    return 1


if __name__ == "__main__":
    status = main()
    logging.shutdown()
    sys.stderr.flush()
    os._exit(status)  # without waiting for threads that are still inside an abandoned task
