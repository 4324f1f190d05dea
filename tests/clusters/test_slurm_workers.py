"""Dask workers as jobs of a real one-node SLURM."""

import json
import os
from functools import partial

import pytest
from pydantic import ValidationError

import sandboxes
from betheperm.clusters.scheduler_host import scheduler_host
from betheperm.config.dask import DaskSettings
from betheperm.errors import UserError
from cluster_projects import spa_to_do, use_clone, wait_while_running
from studies import assert_same_values, wait_until

WORKERS = {"cluster": "slurm", "workers": 3, "cores": 1}


def write_jobqueue_file(project, settings):
    folder = project.folder / "dask"
    folder.mkdir()
    (folder / "jobqueue.yaml").write_text(json.dumps({"jobqueue": {"slurm": settings}}))
    project.environment["DASK_CONFIG"] = str(folder)


def break_command(project, name):
    program = project.folder / "bin" / name
    program.parent.mkdir()
    program.write_text(f"#!/bin/sh\necho {name} is out of order >&2\nexit 1\n")
    program.chmod(0o755)
    project.environment["PATH"] = f"{program.parent}{os.pathsep}{project.environment['PATH']}"


@pytest.mark.slow
def test_a_stage_outlasts_a_submit_limit_lost_workers_and_a_failed_shutdown(slow, tmp_path):
    dask = WORKERS | {"interface": "lo:login", "job_extra_directives": ["--comment='my key'"]}
    with sandboxes.slurm(accounting=True) as slurm:
        project, store = spa_to_do(slow, tmp_path / "a study", dask, slurm)
        use_clone(project, tmp_path / "a $clone")
        directives = ["--constraint=fast", "--comment=overridden"]
        write_jobqueue_file(project, {"job-extra-directives": directives})
        break_command(project, "scancel")
        address = ("127.0.0.5/8", "dev", "lo")
        slurm.run("ip", "address", "add", *address, "label", "lo:login")
        slurm.limit_submissions(1)
        slurm.set_partition("main", "DOWN")

        with project.started(project.target(store)) as process:
            wait = partial(wait_while_running, project, process)
            wait(lambda: "SLURM refuses a worker for now" in project.output)
            assert slurm.jobs("%f|%k") == ["fast|my key"]
            # The workers' node has no interface of the name that the scheduler's had.
            slurm.run("ip", "address", "delete", *address)
            (never_connected,) = slurm.jobs()
            slurm.run("scancel", never_connected)
            slurm.set_partition("main", "UP")

            wait(lambda: project.receipts(store))
            (at_work,) = slurm.jobs()
            slurm.run("scancel", at_work)
            assert process.wait(300) == 0, project.output

    assert f"job {never_connected} has ended: CANCELLED" in project.output
    assert f"job {at_work} has ended: CANCELLED" in project.output
    assert "did not shut down cleanly" in project.output
    worker_log = project.results / f"logs/n10/spa-worker-{at_work}.log"
    assert "tls://127.0.0.5" in worker_log.read_text()
    assert not list(project.folder.glob(".snakemake/dask-keys-*"))
    assert_same_values(project.values(store), slow.values(store))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dask", "messages"),
    [
        ({}, ["workers in a row ended before a chunk was done", "    no module named gcc"]),
        (
            {"partition": "closed", "wait_seconds": 1},
            ["No Dask worker has been there for 1 s", "SLURM still had these jobs: 1, 2, 3."],
        ),
        (
            {"partition": "main,far", "job_extra_directives": "--constraint=absent"},
            ["a loopback address that other", "SLURM refuses the workers", "Invalid feature"],
        ),
        ({"partition": "far"}, ["a loopback address that other", "Set dask.interface to"]),
    ],
    ids=["cannot start", "never scheduled", "refused", "cannot reach loopback"],
)
def test_hopeless_workers_fail_the_stage_with_the_cause(dask, messages, small, tmp_path):
    with sandboxes.slurm() as slurm:
        project, store = spa_to_do(small, tmp_path, WORKERS | dask, slurm)
        prologue = ["echo no module named gcc", "exit 1"]
        write_jobqueue_file(project, {"job-script-prologue": prologue})
        output = project.run(project.target(store), fails=True)
        wait_until(lambda: not slurm.jobs())
    assert [message for message in messages if message not in output] == []
    assert "Traceback" not in output
    assert ("waiting up to" in output) == (dask.get("partition") != "far")


def test_an_unknown_interface_is_refused_with_those_that_there_are():
    with pytest.raises(UserError, match=r"absent0 has no IPv4 address here.*has:.*\blo\b"):
        scheduler_host("absent0", partition=None)


@pytest.mark.parametrize("directive", ["qos=long", "--qos=long\necho hello", ""])
def test_a_directive_is_one_line_of_options(directive):
    with pytest.raises(ValidationError, match="must be one line of sbatch options"):
        DaskSettings(job_extra_directives=[directive])
