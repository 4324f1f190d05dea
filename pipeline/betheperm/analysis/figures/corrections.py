"""Figures of the loop corrections: the law of Z / Z_SPA, and the estimate's error."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from betheperm.analysis import law
from betheperm.analysis.figures import plotting
from betheperm.analysis.figures.plotting import DASHES, GREY, Z_SPA
from betheperm.analysis.results import Point
from betheperm.analysis.tables import Tables, where
from betheperm.numerics.runtime.arrays import Mask

_MOST_DOTS = 1500  # for each size
_LEAST_RUNS = 10
_WITHOUT_ERROR_BAR = {"color": "#BBBBBB", "marker": ".", "label": "no error bar", "zorder": 1}
_OFFSET = 0.25  # in n, so that two bars do not hide each other
_SURVIVAL_RANGE = np.linspace(0, 12, 121)
_INCOHERENT = r"\mathrm{perm}\,|\,\theta\,|^2"


def _draw_errors(tables: Tables, axes: Axes, rows: pd.DataFrame, **style: object) -> None:
    """On a logarithmic scale, if any error is positive and finite."""
    plotting.draw_by_size(tables, axes, rows, **style)
    if ((rows.value > 0) & (rows.value < np.inf)).any():
        axes.set_yscale("log", nonpositive="mask")


def _has_error_bar(point: Point) -> Mask:
    """Over the runs of rank one. All count, in a study without the stage `estimate`."""
    chosen = law.of_rank_one(point)
    return chosen[chosen] if point.loops is None else np.isfinite(point.loops.error)[chosen]


def _draw_matrices(tables: Tables, axes: Axes) -> None:
    style: dict[str, Any] = {"linestyle": "", "markersize": 2, "rasterized": True}
    every_measured = []
    for n in filter(tables.study.has_law, tables.by_size):
        points = tables.by_size[n]
        measured, predicted = np.hstack([law.rank_one_pairs(point) for point in points])
        has_bar = np.concatenate([_has_error_bar(point) for point in points])
        shown = np.arange(measured.size) % (measured.size // _MOST_DOTS + 1) == 0
        for chosen, look in (
            (shown & ~has_bar, _WITHOUT_ERROR_BAR),
            (shown & has_bar, plotting.size_style(tables, n)),
        ):
            axes.plot(predicted[chosen], measured[chosen], **style, **look)
        every_measured.append(measured)
    low, high = np.quantile(np.concatenate(every_measured), [0.01, 0.99])
    limits = low - 0.1, high + 0.1
    axes.plot(limits, limits, color=GREY, linewidth=0.6, label="equality")
    axes.set(xlim=limits, ylim=limits)
    axes.set(xlabel=rf"predicted $\ln(Z/{Z_SPA})$", ylabel=rf"measured $\ln(Z/{Z_SPA})$")


def rank_one_law(tables: Tables) -> Figure:
    """ln(Z / Z_SPA) as measured against its prediction, a dot for each matrix."""
    figure, (by_matrix, by_point) = plotting.grid(2)
    figure.set_size_inches(7.6, 3.8)
    rows = where(tables.law, phase="rank_one", statistic="median_miss")
    if not len(rows):
        for axes in (by_matrix, by_point):
            plotting.say_empty(axes, "no fixed points of rank one")
        return figure
    _draw_matrices(tables, by_matrix)
    enough = rows[rows.samples >= min(_LEAST_RUNS, rows.samples.max())]
    _draw_errors(tables, by_point, enough)
    by_point.set_ylabel("median distance between them")
    plotting.add_legend(figure, columns=6)
    return figure


def _draw_survival(tables: Tables, axes: Axes, points: list[Point]) -> None:
    most = 0
    for point in points:
        ratios = law.interference(point)
        ratios = np.sort(ratios[np.isfinite(ratios)])
        if ratios.size:
            above = 1 - np.searchsorted(ratios, _SURVIVAL_RANGE, side="right") / ratios.size
            axes.plot(_SURVIVAL_RANGE, above, markevery=15, **plotting.size_style(tables, point.n))
            most = max(most, ratios.size)
    if not most:
        plotting.say_empty(axes, "no diagonal fixed points")
        return
    exponential = np.exp(-_SURVIVAL_RANGE)
    axes.plot(
        _SURVIVAL_RANGE, exponential, color=GREY, linestyle=DASHES[0], label="exponential law"
    )
    axes.set_yscale("log", nonpositive="mask")
    axes.set(ylim=(0.8 / most, 1.2), xlabel="$w$", ylabel=rf"share with $Z\,/\,{_INCOHERENT} > w$")


def _draw_second_moments(tables: Tables, axes: Axes, points: list[Point]) -> None:
    rows = pd.concat(where(tables.law, **point.place) for point in points)
    rows = rows.assign(x=rows.n)
    sampled = where(rows, phase="diagonal", statistic="second_moment")
    exact = where(rows, statistic="weighted_second_moment_exact")
    if not len(sampled):
        plotting.say_empty(axes, "no diagonal fixed points")
        return
    style = {"color": GREY, "markerfacecolor": "white", "linestyle": "", "markersize": 5}
    plotting.draw_estimates(axes, sampled, label="sampled", marker="o", **style)
    if len(exact):
        weighted = where(rows, statistic="weighted_second_moment")
        beside = weighted.assign(x=weighted.x + _OFFSET)
        plotting.draw_estimates(axes, beside, label="sampled, weighted", marker="D", **style)
        axes.plot(exact.x, exact.value, "k", marker="_", label="exact, weighted")
    axes.axhline(2, color=GREY, linestyle=DASHES[0], label="exponential law")
    plotting.label_panel(tables, axes, plotting.Panel(tuple(point.n for point in points), "n"))
    axes.set_ylabel(rf"second moment of $Z\,/\,{_INCOHERENT}$")
    axes.set_ylim(bottom=0)


def diagonal_law(tables: Tables) -> Figure:
    """Z over the corrected perm |θ|², against the exponential law and the exact second moment."""
    figure, (survival, moments) = plotting.grid(2)
    figure.set_size_inches(7.6, 3.8)
    sizes = filter(tables.study.has_law, tables.by_size)
    points = [law.most_diagonal(tables.study, tables.by_size[n]) for n in sizes]
    _draw_survival(tables, survival, points)
    _draw_second_moments(tables, moments, points)
    plotting.add_legend(figure, columns=5)
    return figure


def estimate_error(tables: Tables) -> Figure:
    """The median errors of the plain and the corrected estimate, and what the error bar does."""
    figure, (plain, corrected, offered, holds) = plotting.grid(4, sharex=True, sharey="row")

    def rows(statistic: str) -> pd.DataFrame:
        return where(tables.estimates, statistic=statistic)

    _draw_errors(tables, plain, rows("median_error_spa"))
    scaled = {"linestyle": DASHES[1], "marker": "", "label": ""}
    _draw_errors(tables, plain, rows("median_error_scaled_spa"), **scaled)
    plain.set_title(rf"plain: ${Z_SPA}$, and dotted ${Z_SPA} \cdot 2\pi n/e$")
    plain.set_ylabel(r"median error in $\ln\,|\,\mathrm{perm}\,\theta\,|$")
    _draw_errors(tables, corrected, rows("median_error_loops"))
    corrected.set_title("with the loop corrections")
    plotting.draw_by_size(tables, offered, rows("share_with_error_bar"))
    offered.set(title="matrices that get an error bar", ylabel="share", ylim=(-0.03, 1.03))
    plotting.draw_by_size(tables, holds, rows("share_within_error_bar"))
    holds.set_title("of those, within it")
    plotting.add_legend(figure, columns=6)
    return figure
