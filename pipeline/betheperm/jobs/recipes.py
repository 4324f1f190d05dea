"""Recipes, the hashes of all that a result depends on, and the results of other recipes."""

from pathlib import Path

from betheperm.analysis import outputs
from betheperm.config.study import Study
from betheperm.sources import code_hash
from betheperm.stages.plan import Jobs, planned_sizes
from betheperm.stages.user_matrices import study_matrices
from betheperm.stores.format import ROOT, digest, read_json, root_attributes
from betheperm.stores.revisions import code_name

PROVENANCE = "provenance.json"


def theory_path(study: Study, n: int | str) -> Path:
    """The file of the ensemble's exact moments at one size."""
    return study.folder / f"n{n}" / "theory.json"


def theory_recipe(study: Study, n: int) -> str:
    """Changes whenever the moments at this size have to be computed again."""
    return digest(code_name("betheperm.jobs.moments"), study.ensemble, n, study.sweep_values)


def _theory_sizes(study: Study, jobs: Jobs) -> list[int]:
    return [n for n in planned_sizes(jobs) if study.has_theory(n)]


def aggregate_recipe(study: Study, jobs: Jobs) -> str:
    """Changes whenever the tables, the figures and the report have to be made again."""
    texts = [*sorted(outputs.CAPTIONS.glob("*.rst")), *outputs.CAPTIONS.parent.glob("*.j2")]
    return digest(
        code_hash("betheperm.jobs.aggregate"),
        [path.read_text("utf-8") for path in texts],
        study.in_effect(),
        [each.labels for each in study_matrices(study).values()],
        [job.recipe for job in jobs.values()],
        [theory_recipe(study, n) for n in _theory_sizes(study, jobs)],
    )


def outdated(study: Study, jobs: Jobs) -> list[Path]:
    """The roots, moments, tables and figures that other settings or code made. Never a chunk."""
    paths = []
    for job in jobs.values():
        store = job.store(study.folder)
        if root_attributes(store).get("recipe") != job.recipe:
            paths.append(store / ROOT)
    for n in _theory_sizes(study, jobs):
        if read_json(theory_path(study, n)).get("recipe") != theory_recipe(study, n):
            paths.append(theory_path(study, n))
    if read_json(study.folder / PROVENANCE).get("recipe") != aggregate_recipe(study, jobs):
        paths.extend(study.folder / path for path in (PROVENANCE, *outputs.every_path()))
    return [path for path in paths if path.exists()]
