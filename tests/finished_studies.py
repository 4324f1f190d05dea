"""Fixtures of finished studies, shared by all the tests of the workflow."""

import os
import re

import pytest
from filelock import FileLock

from studies import SLOW, SMALL, Project


def _finished(tmp_path_factory, name, settings, *arguments):
    """Run once, however many test processes there are."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    project = Project(base / name, settings)
    with FileLock(base / f"{name}.lock"):
        if not (project.results / "provenance.json").exists():
            project.run(*arguments)
    return project


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """Finished, and not to be changed."""
    return _finished(tmp_path_factory, "small", SMALL)


@pytest.fixture(scope="session")
def slow(tmp_path_factory):
    return _finished(
        tmp_path_factory, "slow", SLOW, "--set-threads", "sample=2", "exact=2", "spa=2"
    )


@pytest.fixture
def project(small, tmp_path):
    """A finished study of the test's own."""
    return small.copy_to(tmp_path / "a project")


@pytest.fixture
def run_stages(caplog):
    """Runs stages in this process, without Snakemake. Gives how many chunks each computed."""
    from betheperm.clusters.resources import Allowance
    from betheperm.config.study import Study
    from betheperm.stages.plan import plan_jobs
    from betheperm.stages.runner import run_stage

    def run_stages(folder, *stages, **settings):
        study = Study(**settings)
        caplog.clear()
        caplog.set_level("INFO", "betheperm")
        for job in plan_jobs(study).values():
            if job.stage_name in stages:
                allowance = Allowance(study.dask, 1, float("inf"), folder)
                run_stage(job, job.store(folder), study.in_effect(), allowance)
        return [int(count) for count in re.findall(r"computing (\d+) of", caplog.text)]

    return run_stages
