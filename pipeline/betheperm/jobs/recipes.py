"""Recipes, the hashes of all that a result depends on, and retiring results of other recipes."""

from pathlib import Path

from betheperm.analysis import outputs
from betheperm.config.study import Study
from betheperm.sources import source_hash
from betheperm.stages.plan import Job, digest, file_matrices, planned_sizes
from betheperm.stores.format import ROOT, read_json, root_attributes

PROVENANCE = "provenance.json"


def theory_path(study: Study, n: int | str) -> Path:
    return study.folder / f"n{n}" / "theory.json"


def theory_recipe(study: Study, n: int) -> str:
    return digest(source_hash("betheperm.jobs.moments"), study.ensemble, n, study.sweep_values)


def aggregate_recipe(study: Study, jobs: dict[tuple[str, int], Job]) -> str:
    texts = [*sorted(outputs.CAPTIONS.glob("*.rst")), *outputs.CAPTIONS.parent.glob("*.j2")]
    return digest(
        source_hash("betheperm.jobs.aggregate"),
        [path.read_text("utf-8") for path in texts],
        study.in_effect(),
        [labels for labels, _ in file_matrices(study.matrices).values()] if study.matrices else [],
        [job.recipe for job in jobs.values()],
        [theory_recipe(study, n) for n in planned_sizes(jobs) if study.has_theory(n)],
    )


def retire_outdated(study: Study, jobs: dict[tuple[str, int], Job]) -> None:
    """If this run dies half-way, nothing of the old settings may look finished. Chunks stay."""
    for job in jobs.values():
        store = job.store(study.folder)
        if root_attributes(store).get("recipe") != job.recipe:
            (store / ROOT).unlink(missing_ok=True)
    if read_json(study.folder / PROVENANCE).get("recipe") != aggregate_recipe(study, jobs):
        for path in (PROVENANCE, *outputs.every_path()):
            (study.folder / path).unlink(missing_ok=True)
