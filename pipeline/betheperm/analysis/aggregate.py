"""From a study's values to all its tables, its figures and its report."""

from betheperm.analysis import figures, outputs
from betheperm.analysis.claims import judge
from betheperm.analysis.report import render_report
from betheperm.analysis.results import Point
from betheperm.analysis.tables import matrix_table, tabulate, to_csv
from betheperm.config.study import Study


def aggregate(
    study: Study, points: list[Point], versions: dict[str, str], threads: int = 1
) -> dict[str, bytes]:
    """Analyse a study.

    Parameters
    ----------
    study : Study
        Its settings.
    points : list of Point
        Its values, at every size and swept value.
    versions : dict
        The software's versions by name, for the report.
    threads : int
        For the bootstrap. No result depends on it.

    Returns
    -------
    dict
        The contents of each file, by its path within the study's folder.
    """
    tables = tabulate(study, points, threads)
    verdicts = judge(tables)
    frames = vars(tables) | verdicts
    if study.matrices:
        frames["matrices"] = matrix_table(tables)
    contents = {
        outputs.table_path(name): to_csv(study, frames[name])
        for name in outputs.wanted(outputs.TABLES, study, tables.by_size)
    }
    images = {}
    for name in outputs.wanted(outputs.FIGURES, study, tables.by_size):
        rendered = figures.render(name, tables)
        contents |= {outputs.figure_path(name, kind): data for kind, data in rendered.items()}
        images[name] = rendered["png"]
    return contents | {outputs.REPORT: render_report(tables, verdicts, images, versions)}
