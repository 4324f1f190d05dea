"""Figures of the ratio statistics."""

import math
from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from betheperm.analysis.figures import plotting
from betheperm.analysis.figures.plotting import DASHES, GREY, Z_COVER, Z_SPA, Panel, series_style
from betheperm.analysis.reference_lines import Line, cover_lines, spa_lines
from betheperm.analysis.statistics import ANCHORED, EXACT_MEAN
from betheperm.analysis.tables import Tables, where
from betheperm.config.study import Study

_EXACT_STYLE: dict[str, Any] = {"color": "black", "markersize": 14, "zorder": 2.5}


def _draw_lines(
    axes: Axes, study: Study, panel: Panel, lines: Callable[[Study, int], list[Line]]
) -> None:
    by_legend: dict[str, dict[int, float]] = {}
    for n in panel.sizes:
        for line in lines(study, n):
            by_legend.setdefault(line.legend, {})[n] = line.value
    for index, (legend, values) in enumerate(by_legend.items()):
        style: Any = {"color": GREY, "linestyle": DASHES[index % 2], "label": legend}
        if len(panel.sizes) == 1:
            axes.axhline(*values.values(), **style)
        else:
            axes.plot(list(values), list(values.values()), **style)


def _three_statistics(
    tables: Tables, axes: Axes, panel: Panel, approximation: str, z: str, first: tuple[str, str]
) -> None:
    """The paper's three averages. `z` is the approximation's symbol, and `first` differs by it."""
    statistics = (
        first,
        ("log_mean_ratio", rf"\ln\,\mathrm{{E}}[Z/{z}]"),
        ("mean_log_ratio", rf"\mathrm{{E}}[\ln(Z/{z})]"),
    )
    for index, (statistic, tex) in enumerate(statistics):
        rows = panel.rows(
            tables.statistics, approximation=approximation, subset="all", statistic=statistic
        )
        if panel.x == "n":  # side by side, or the bars would hide each other
            step = 0.015 * max(4, panel.sizes[-1] - panel.sizes[0])
            rows = rows.assign(x=rows.x + (index - 1) * step)
            axes.set_xlim(panel.sizes[0] - 6 * step, panel.sizes[-1] + 6 * step)
        plotting.draw_estimates(axes, rows, **series_style(index, f"${tex}$"))
    plotting.label_panel(tables, axes, panel)


def spa_ratios(tables: Tables) -> Figure:
    """What the paper describes as its Fig. 3, at the largest size only."""
    panel = plotting.panels(tables, tables.statistics.n)[-1]
    figure, (axes,) = plotting.grid(1)
    first = "log_ratio_of_means", rf"\ln(\mathrm{{E}}[Z]/\mathrm{{E}}[{Z_SPA}])"
    _three_statistics(tables, axes, panel, "spa", Z_SPA, first)
    for statistic in (ANCHORED, EXACT_MEAN):
        if len(rows := panel.rows(tables.statistics, statistic=statistic)):
            style = _EXACT_STYLE | {"marker": "_" if len(rows) == 1 else ""}
            plotting.draw_estimates(axes, rows, label="the first, with exact means", **style)
            break
    _draw_lines(axes, tables.study, panel, spa_lines)
    axes.set_ylabel("log ratio")
    plotting.add_legend(figure)
    return figure


def double_cover_ratios(tables: Tables) -> Figure:
    """What the paper describes as its Fig. 4, at every size that has double covers."""
    panels = plotting.panels(tables, where(tables.statistics, approximation="double_cover").n)
    figure, all_axes = plotting.grid(len(panels), sharey=True)
    first = "log_ratio_of_rms", rf"\frac{{1}}{{2}}\ln(\mathrm{{E}}[Z^2]/\mathrm{{E}}[{Z_COVER}^2])"
    for axes, panel in zip(all_axes, panels, strict=True):
        _three_statistics(tables, axes, panel, "double_cover", Z_COVER, first)
        if len(exact := panel.rows(tables.theory)):
            style = _EXACT_STYLE | {"marker": "_" if len(exact) == 1 else ""}
            axes.plot(
                exact.x, exact.log_ratio_of_rms, label="the first, from exact moments", **style
            )
        _draw_lines(axes, tables.study, panel, cover_lines)
    plotting.label_left(all_axes, "log ratio")
    plotting.add_legend(figure)
    return figure


def spa_spread(tables: Tables) -> Figure:
    """The means and standard deviations of the paper's Appendix C-D."""
    panels = plotting.panels(tables, tables.statistics.n)
    figure, all_axes = plotting.grid(
        2 * len(panels), columns=len(panels), sharex=True, sharey="row"
    )
    for top, bottom, panel in zip(all_axes, all_axes[len(panels) :], panels, strict=False):
        rows = panel.rows(tables.statistics, approximation="spa", subset="all")
        wide = rows.pivot(index="x", columns="statistic", values="value")
        for index, axes, mean, sd in (
            (1, top, wide.log_mean_ratio.apply("exp"), wide.sd_ratio),
            (2, bottom, wide.mean_log_ratio, wide.sd_log_ratio),
        ):
            style = series_style(index, "")
            axes.errorbar(wide.index, mean, sd, elinewidth=0.8, capsize=1.5, **style)
        top.set_title(panel.title)
        plotting.label_panel(tables, bottom, panel)
        bottom.set_title("")
    all_axes[0].set_ylabel(rf"$Z/{Z_SPA}$")
    all_axes[len(panels)].set_ylabel(rf"$\ln(Z/{Z_SPA})$")
    return figure


def accuracy(tables: Tables) -> Figure:
    """The bias and the scatter of both of the paper's approximations."""
    figure, all_axes = plotting.grid(4, sharey="row")
    for column, (name, z) in enumerate((("spa", Z_SPA), ("double_cover", Z_COVER))):
        rows = where(tables.statistics, approximation=name, subset="all")
        for axes, measure in zip(all_axes[column::2], ("mean", "sd"), strict=True):
            plotting.draw_by_size(tables, axes, where(rows, statistic=f"{measure}_log_ratio"))
            axes.set_ylabel(rf"{measure} of $\ln(Z/{z})$")
    all_axes[2].set_ylim(bottom=0)
    plotting.add_legend(figure, columns=6)
    return figure


def equation_1(tables: Tables) -> Figure:
    """The logarithm of the left side of Eq. (1) over its right side."""
    figure, all_axes = plotting.grid(3)
    rows = where(tables.equation_1, subset="all")
    anchored = len(where(rows, statistic="gap_of_means_anchored")) > 0
    titles = {
        "gap_of_means_anchored" if anchored else "gap_of_means": "in the mean",
        "mean_gap": "per matrix: mean",
        "sd_gap": "per matrix: sd",
    }
    for axes, (statistic, title) in zip(all_axes, titles.items(), strict=True):
        plotting.draw_by_size(tables, axes, where(rows, statistic=statistic))
        axes.axhline(0, color=GREY, linestyle=DASHES[0], label="equal sides")
        if statistic != "sd_gap":
            axes.axhline(math.log(2), color=GREY, linestyle=DASHES[1], label="a factor 2")
        axes.set_title(title)
    all_axes[0].set_ylabel(rf"$\ln(Z/{Z_SPA}) - 2\,\ln(Z/{Z_COVER})$")
    plotting.add_legend(figure, columns=6)
    return figure
