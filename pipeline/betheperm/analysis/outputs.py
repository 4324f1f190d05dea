"""Which tables and figures a study gets. The workflow asks this before anything has run."""

from collections.abc import Callable, Collection
from pathlib import Path

from betheperm.config.study import Study

Condition = Callable[[Study, Collection[int]], bool]
CAPTIONS = Path(__file__).with_name("captions")
REPORT = "report.html"


def _always(study: Study, sizes: Collection[int]) -> bool:
    return True


def _exact(study: Study, sizes: Collection[int]) -> bool:
    return any(map(study.has_exact, sizes))


def _covers(study: Study, sizes: Collection[int]) -> bool:
    return any(map(study.has_double_cover, sizes))


def _swept(study: Study, sizes: Collection[int]) -> bool:
    return len(study.sweep_values) > 1


TABLES: dict[str, Condition] = {
    "statistics": _always,
    "runs": _always,
    "phases": _always,
    "claims": _always,
    "thresholds": _swept,
    "distribution": _exact,
    "equation_1": _covers,
    "theory": lambda study, sizes: any(study.has_theory(n) for n in sizes),
    "matrices": lambda study, sizes: study.matrices is not None,
}
FIGURES: dict[str, Condition] = {
    "spa_ratios": _exact,
    "double_cover_ratios": _covers,
    "spa_spread": _exact,
    "phase_shares": _always,
    "phase_diagram": lambda study, sizes: _swept(study, sizes) and len(sizes) > 2,
    "distribution": _exact,
    "diagonal_target": _exact,
    "accuracy": lambda study, sizes: sum(map(study.has_double_cover, sizes)) > 1,
    "equation_1": _covers,
}


def wanted(kind: dict[str, Condition], study: Study, sizes: Collection[int]) -> list[str]:
    return [name for name, applies in kind.items() if applies(study, sizes)]


def caption_file(figure: str) -> Path:
    """Plain prose, which serves both report.html and Snakemake's own report."""
    return CAPTIONS / f"{figure}.rst"


def table_path(name: str) -> str:
    return f"{name}.csv"


def figure_path(name: str, kind: str) -> str:
    return f"figures/{name}.{kind}"


def every_path() -> list[str]:
    """Whatever any study can get."""
    figures = [figure_path(name, kind) for name in FIGURES for kind in ("pdf", "png")]
    return [*map(table_path, TABLES), *figures, REPORT]
