"""report.html: one page that needs nothing but a browser."""

import base64
import json
import math
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup, escape

from betheperm.analysis import claims
from betheperm.analysis.outputs import caption_file
from betheperm.analysis.tables import Tables, matrix_table, where
from betheperm.numerics.sampling.ensembles import ALPHA

_MOST_ROWS = 500


@dataclass(frozen=True)
class _Listing:
    title: str
    file: str
    table: pd.DataFrame


def _number(value: Any) -> str:
    if pd.isna(value):
        return "–"
    if not isinstance(value, float):
        return str(value)
    text = f"{value:.3f}" if abs(value) < 1e6 else f"{value:.3g}".replace("inf", "∞")
    return text.replace("-", "−")


def _typeset(text: str) -> Markup:
    return (
        escape(text)
        .replace("Z_SPA", Markup("Z<sub>SPA</sub>"))
        .replace("Z_B,2", Markup("Z<sub>B,2</sub>"))
    )


def _accepted(low: float, high: float) -> str:
    if math.isinf(low) or math.isinf(high):
        return f"above {low:g}" if math.isinf(high) else f"below {high:g}"
    return f"{low:.3g} to {high:.3g}".replace("-", "−")


def _with_intervals(rows: pd.DataFrame, columns: str) -> pd.DataFrame:
    """One column for each statistic."""
    estimates = zip(rows.value, rows.ci_low, rows.ci_high, strict=True)
    cells = ["{} [{}, {}]".format(*map(_number, each)) for each in estimates]
    index = [name for name in ("n", "parameter") if name in rows]
    wide = rows.assign(cell=cells).pivot(index=index, columns=columns, values="cell")
    return wide[rows[columns].unique()].reset_index()


def _listings(tables: Tables) -> list[_Listing]:
    study = tables.study
    shares = tables.phases.pivot(index=["n", "parameter"], columns="phase", values="share")
    listings = [_Listing("Each matrix", "matrices", matrix_table(tables))] if study.matrices else []
    for approximation, name, first in (
        ("spa", "Z against Z_SPA", "log_ratio_of_means"),
        ("double_cover", "Z against Z_B,2", "log_ratio_of_rms"),
    ):
        for subset in ("all", "converged"):
            rows = where(tables.statistics, approximation=approximation, subset=subset)
            rows = rows[
                rows.statistic.isin([first, "log_mean_ratio", "mean_log_ratio", "sd_log_ratio"])
            ]
            title = f"{name}, over {subset} runs"
            listings.append(_Listing(title, "statistics", _with_intervals(rows, "statistic")))
    equation_1 = _with_intervals(where(tables.equation_1, subset="all"), "statistic")
    listings += [
        _Listing("The gap in Eq. (1), over all runs", "equation_1", equation_1),
        _Listing("Thresholds", "thresholds", _with_intervals(tables.thresholds, "threshold")),
        _Listing("Runs", "runs", tables.runs),
        _Listing("The share of each phase", "phases", shares.reset_index()),
        _Listing(
            "Quantiles of ln(reference / Z_SPA), by phase", "distribution", tables.distribution
        ),
    ]
    return [listing for listing in listings if len(listing.table)]


def _readable(tables: Tables, table: pd.DataFrame) -> pd.DataFrame:
    sweep = tables.study.sweep
    if "parameter" in table and sweep is None:
        table = table.drop(columns="parameter")
    elif "parameter" in table and sweep is not None:
        name = "α/π" if sweep is ALPHA else sweep.name
        table = table.assign(parameter=table.parameter.map("{:.6g}".format))
        table = table.rename(columns={"parameter": name})
    return table.head(_MOST_ROWS).astype(object).map(_number)


def render_report(
    tables: Tables, claim_table: pd.DataFrame, images: dict[str, bytes], versions: dict[str, Any]
) -> bytes:
    study = tables.study
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"number": _number, "typeset": _typeset}
    template = environment.from_string((files(__package__) / "report.html.j2").read_text("utf-8"))
    page = template.render(
        study=study,
        settings={
            key: value if isinstance(value, str) else json.dumps(value)
            for key, value in study.in_effect().items()
        },
        sizes=list(tables.by_size),
        totals=tables.runs.groupby("n")[["runs", "unconverged", "zero_z"]]
        .sum(min_count=1)
        .reset_index()
        .to_dict("records"),
        claims=claim_table.assign(order=claim_table.claim.factorize()[0]).to_dict("records"),
        accepted=_accepted,
        least_samples=claims.LEAST_SAMPLES,
        figures=[
            (name, base64.b64encode(png).decode(), caption_file(name).read_text("utf-8"))
            for name, png in images.items()
        ],
        listings=[(each, _readable(tables, each.table)) for each in _listings(tables)],
        versions=versions,
    )
    return page.encode()
