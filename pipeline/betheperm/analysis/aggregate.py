"""From a study's values to all its tables, its figures and its report."""

from collections.abc import Callable
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from betheperm.analysis import outputs, phase_figures, plotting, ratio_figures
from betheperm.analysis.claims import claim_table
from betheperm.analysis.report import render_report
from betheperm.analysis.results import Point
from betheperm.analysis.tables import Tables, matrix_table, tabulate, to_csv
from betheperm.config.study import Study

_DRAW: dict[str, Callable[[Tables], Figure]] = {
    draw.__name__: draw
    for draw in (
        ratio_figures.spa_ratios,
        ratio_figures.double_cover_ratios,
        ratio_figures.spa_spread,
        ratio_figures.accuracy,
        ratio_figures.equation_1,
        phase_figures.phase_shares,
        phase_figures.phase_diagram,
        phase_figures.distribution,
        phase_figures.diagonal_target,
    )
}


def aggregate(study: Study, points: list[Point], versions: dict[str, Any]) -> dict[str, bytes]:
    """The contents of each file, by its path within the study's folder."""
    tables = tabulate(study, points)
    frames = vars(tables) | {"claims": claim_table(tables)}
    if study.matrices:
        frames["matrices"] = matrix_table(tables)
    contents = {
        outputs.table_path(name): to_csv(study, frames[name])
        for name in outputs.wanted(outputs.TABLES, study, tables.by_size)
    }
    images = {}
    with matplotlib.style.context(plotting.STYLE, after_reset=True):
        for name in outputs.wanted(outputs.FIGURES, study, tables.by_size):
            rendered = plotting.render(_DRAW[name](tables))
            contents |= {outputs.figure_path(name, kind): data for kind, data in rendered.items()}
            images[name] = rendered["png"]
    return contents | {outputs.REPORT: render_report(tables, frames["claims"], images, versions)}
