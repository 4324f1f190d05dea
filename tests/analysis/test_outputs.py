"""Tables and figures for every shape of study, down to the degenerate ones."""

import io

import numpy as np
import pandas as pd
import pytest

import betheperm
from betheperm.analysis import outputs
from betheperm.analysis.aggregate import aggregate
from betheperm.analysis.results import Point
from betheperm.config.study import Study
from betheperm.numerics.sampling.drawing import draw_matrices


def points(study):
    for n in study.sizes:
        for value in study.sweep_values:
            theta = draw_matrices(study.ensemble, n, value, 0, range(study.samples))
            run = betheperm.spa(theta, max_iterations=study.spa.max_iterations)
            exact = (
                [betheperm.log_partition_sum(a) for a in (theta, abs(theta))]
                if study.has_exact(n)
                else [None] * 2
            )
            cover = betheperm.log_double_cover(theta) if study.has_double_cover(n) else None
            yield Point(
                n,
                value,
                run.log_z,
                run.converged,
                run.phase,
                run.iterations,
                run.spread,
                *exact,
                cover,
            )


@pytest.mark.parametrize(
    ("settings", "last_column"),
    [
        ({"alphas": 1, "sizes": [1], "samples": 1}, "samples"),
        ({"alphas": 3, "sizes": [1, 2, 3], "spa": {"max_iterations": 1}}, "samples"),
        ({"alphas": 2, "exact_max_size": 0}, "samples"),
        ({"ensemble": "real_gaussian", "sizes": [2, 3, 5]}, "samples"),
        ({"ensemble": "complex_gaussian", "means": [0, 2], "sizes": [5]}, "mean"),
        ({"ensemble": "haar", "modes_per_photon": [4, 1], "sizes": [3]}, "modes_per_photon"),
    ],
)
def test_exactly_the_declared_outputs_are_made(settings, last_column):
    study = Study(**{"samples": 20, "statistics": {"bootstrap_resamples": 100}} | settings)
    files = aggregate(study, list(points(study)), {})
    figures, tables = (
        outputs.wanted(kind, study, study.sizes) for kind in (outputs.FIGURES, outputs.TABLES)
    )
    assert len(files) == 2 * len(figures) + len(tables) + 1
    assert files["report.html"].count(b"<figure>") == len(figures)
    assert b">nan<" not in files["report.html"]
    table = pd.read_csv(io.BytesIO(files["statistics.csv"]))
    assert table.columns[-1] == last_column
    assert np.all(table.alpha_over_pi.notna() == (study.ensemble == "sector"))
