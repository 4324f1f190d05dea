from functools import partial

from betheperm.stages.catalogue import STAGES

ON_THIS_MACHINE = STUDY.dask.cluster == "local"


def stage_root(stage: str) -> str:
    """The only declared output. Snakemake removes it before a job, and leaves the chunks."""
    return f"{FOLDER}/n{{n}}/{STAGES[stage].store}/{store_format.ROOT}"


def stage_job(stage: str, wildcards: Wildcards) -> Job:
    if (stage, int(wildcards.n)) not in JOBS:
        raise WorkflowError(f"This study has no {stage} stage at n = {wildcards.n}.")
    return JOBS[stage, int(wildcards.n)]


def stage_recipe(stage: str, wildcards: Wildcards) -> str:
    job = stage_job(stage, wildcards)
    store = job.store(STUDY.folder)
    return tracked(job.recipe, store / store_format.ROOT, store_format.root_attributes(store))


def stage_threads(stage: str, wildcards: Wildcards) -> int:
    return estimate.wanted_threads(stage_job(stage, wildcards).workload) if ON_THIS_MACHINE else 1


def stage_memory(stage: str, wildcards: Wildcards, threads: int, attempt: int) -> int:
    job = stage_job(stage, wildcards)
    return attempt * (
        estimate.memory_mb(job.workload, threads)
        if ON_THIS_MACHINE
        else estimate.base_mb(job.workload)
    )


def stage_runtime(stage: str, wildcards: Wildcards, threads: int, attempt: int) -> int:
    return attempt * estimate.runtime_minutes(stage_job(stage, wildcards).workload, threads)


# The rules sample, exact, spa and double_cover.
for stage in STAGES:

    rule:
        name:
            stage
        input:
            [] if stage == "sample" else stage_root("sample"),
        output:
            stage_root(stage),
        log:
            f"{FOLDER}/logs/n{{n}}/{stage}.log",
        benchmark:
            f"{FOLDER}/logs/n{{n}}/{stage}.tsv"
        # With workers elsewhere the rule only waits, and must not hold a node that they need.
        localrule: not ON_THIS_MACHINE
        threads: partial(stage_threads, stage)
        resources:
            mem_mb=partial(stage_memory, stage),
            runtime=partial(stage_runtime, stage),
            attempt=lambda wildcards, attempt: attempt,
        params:
            recipe=partial(stage_recipe, stage),
        shell:
            "{PYTHON:q} -P -m betheperm.jobs {rule} --size {wildcards.n} --log {log:q}"
            " --threads {threads} --memory-mb {resources.mem_mb} --attempt {resources.attempt}"
            " --study {SETTINGS:q}"
