"""The memory and time of the rules that are no stages: `theory` and `aggregate`."""

import math
from collections.abc import Collection

from betheperm.clusters.resources import base_mb, minutes_to_ask_for
from betheperm.config.study import Study
from betheperm.stages.plan import Job


def theory_minutes(study: Study) -> int:
    return minutes_to_ask_for(0.2 * len(study.sweep_values))


def _matrices(jobs: Collection[Job]) -> int:
    return sum(len(job.sweep_values) * job.samples for job in jobs if job.stage_name == "sample")


def aggregate_mb(jobs: Collection[Job]) -> int:
    """It holds every matrix's results, though no matrix unless they come from a file."""
    return max(base_mb(job.workload) for job in jobs) + 300 + math.ceil(200 * _matrices(jobs) / 1e6)


def aggregate_seconds(study: Study, jobs: Collection[Job]) -> float:
    return 10 + 8e-8 * study.statistics.bootstrap_resamples * _matrices(jobs)


def aggregate_minutes(study: Study, jobs: Collection[Job]) -> int:
    return minutes_to_ask_for(aggregate_seconds(study, jobs))
