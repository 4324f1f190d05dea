"""The figure of Eq. (1) for every degree."""

import math

from matplotlib.figure import Figure

from betheperm.analysis.degrees import NEAR
from betheperm.analysis.figures import plotting
from betheperm.analysis.figures.plotting import DASHES, GREY, Z_SPA
from betheperm.analysis.tables import Tables, where


def every_degree(tables: Tables) -> Figure:
    """The median gap beside ln M, and the share of matrices whose gap is near it."""
    panels = plotting.panels(tables, tables.degrees.n)
    figure, all_axes = plotting.grid(2 * len(panels), columns=len(panels), sharey="row")
    tops, bottoms = all_axes[: len(panels)], all_axes[len(panels) :]
    for top, bottom, panel in zip(tops, bottoms, panels, strict=True):
        for degree, rows in panel.rows(tables.degrees).groupby("degree"):
            style = plotting.series_style(degree - 2, f"$M = {degree}$")
            plotting.draw_estimates(top, where(rows, statistic="median_gap"), **style)
            plotting.draw_estimates(bottom, where(rows, statistic="share_near"), **style)
            top.axhline(math.log(degree), color=GREY, linestyle=DASHES[0], label=r"$\ln M$")
        for end in where(tables.thresholds, n=panel.sizes[0], threshold="end_of_rank_one").value:
            bottom.axvline(end, color=GREY, linestyle=DASHES[1], label="end of rank one")
        plotting.label_panel(tables, top, panel)
        plotting.label_panel(tables, bottom, panel)
        bottom.set(title="", ylim=(-0.03, 1.03))
    tops[0].set_ylabel(rf"median of $\ln(Z_{{\mathrm{{B}},M}}^M\,/\,Z\,{Z_SPA}^{{M-1}})$")
    bottoms[0].set_ylabel(rf"share within {NEAR} of $\ln M$")
    plotting.add_legend(figure, columns=5)
    return figure
