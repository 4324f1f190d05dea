"""The `aggregate` rule: read and check every store, and write what the analysis makes of them."""

from typing import Any

from betheperm.analysis.aggregate import aggregate
from betheperm.analysis.results import Point
from betheperm.config.study import Study
from betheperm.errors import UserError
from betheperm.files import write_atomically
from betheperm.jobs.recipes import PROVENANCE, aggregate_recipe, theory_path, theory_recipe
from betheperm.stages.plan import Job, plan_jobs, planned_sizes
from betheperm.stages.user_matrices import file_matrices
from betheperm.stores.format import digest, read_json, to_json
from betheperm.stores.provenance import software
from betheperm.stores.reader import StoreReader

# (stage, variable) -> the field of a Point
_FIELDS = {
    ("exact", "log_z"): "log_z",
    ("exact", "log_z_incoherent"): "log_z_incoherent",
    ("double_cover", "log_z"): "log_z_cover",
    ("spa", "log_z"): "log_z_spa",
    **{("spa", name): name for name in ("converged", "phase", "iterations", "spread")},
}


def _exact_cover_ratios(study: Study, n: int) -> list[float]:
    path = theory_path(study, n)
    stored = read_json(path)
    moments = stored.get("moments", {})
    if stored.get("recipe") != theory_recipe(study, n) or stored.get("checksum") != digest(moments):
        raise UserError(f"{path} is damaged or out of date: delete it and run the workflow again.")
    return [
        (z - cover) / 2
        for z, cover in zip(moments["log_e_z2"], moments["log_e_zb2_2"], strict=True)
    ]


def _points(study: Study, jobs: dict[tuple[str, int], Job], n: int) -> list[Point]:
    fields: dict[str, Any] = {}
    for (stage, size), job in jobs.items():
        if size == n and stage != "sample":
            values = StoreReader(job.store(study.folder), job.recipe).read_all()
            fields |= {field: values[name] for (of, name), field in _FIELDS.items() if of == stage}
    ratios = _exact_cover_ratios(study, n) if study.has_theory(n) else None
    labels = file_matrices(study.matrices)[n].labels if study.matrices else []
    return [
        Point(
            n,
            value,
            exact_cover_ratio=ratios[row] if ratios else None,
            labels=labels,
            **{field: values[row] for field, values in fields.items()},
        )
        for row, value in enumerate(study.sweep_values)
    ]


def run_aggregate(study: Study) -> None:
    jobs = plan_jobs(study)
    points = [point for n in planned_sizes(jobs) for point in _points(study, jobs, n)]
    for path, contents in aggregate(study, points, software()).items():
        write_atomically(study.folder / path, contents)
    provenance = {"recipe": aggregate_recipe(study, jobs), "configuration": study.in_effect()}
    write_atomically(study.folder / PROVENANCE, to_json(provenance | {"versions": software()}))
