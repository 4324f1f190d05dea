"""The look of the figures, and the pieces that they share."""

import io
import math
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from betheperm.analysis.tables import Tables, where
from betheperm.numerics.sampling.ensembles import ALPHA

# Okabe and Ito's colours, which stay distinct under colour blindness. Markers differ too.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9",
)  # fmt: skip
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "black")
MARKERS = "os^Dv<>P"
PHASE_STYLES: dict[str, dict[str, Any]] = {
    "rank_one": {"color": BLUE, "marker": "o", "label": "rank one"},
    "mixed": {"color": SKY, "marker": "D", "label": "mixed"},
    "unconverged": {"color": "#555555", "marker": "x", "label": "unconverged"},
    "vertex": {"color": PURPLE, "marker": "^", "label": "vertex"},
    "diagonal": {"color": ORANGE, "marker": "s", "label": "diagonal"},
}
STYLE: Any = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}
Z_SPA, Z_COVER = r"Z_\mathrm{SPA}", r"Z_{\mathrm{B},2}"
_ALPHA_TICKS = {0: "0", 0.25: r"$\pi/4$", 0.5: r"$\pi/2$", 0.75: r"$3\pi/4$", 1: r"$\pi$"}


@dataclass(frozen=True)
class Panel:
    """One size against the swept parameter or, if nothing is swept, all sizes against n."""

    sizes: tuple[int, ...]
    x: str

    @property
    def title(self) -> str:
        return f"$n = {self.sizes[0]}$" if self.x == "parameter" else ""

    def rows(self, table: pd.DataFrame, **wanted: Any) -> pd.DataFrame:
        rows = table[table.n.isin(self.sizes)]
        return (where(rows, **wanted) if wanted else rows).assign(x=lambda rows: rows[self.x])


def panels(tables: Tables, sizes: Any) -> list[Panel]:
    sizes = tuple(sorted(set(sizes)))
    return [Panel((n,), "parameter") for n in sizes] if tables.is_swept else [Panel(sizes, "n")]


def grid(count: int, columns: int | None = None, **sharing: Any) -> tuple[Figure, list[Axes]]:
    columns = columns or (count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4)
    rows = math.ceil(count / columns)
    size = (
        (5.2, 3.9)
        if count == 1
        else (max(5.2, min(3.5 * columns, 8.5), 2 * columns), 2.5 * rows + 0.6)
    )
    figure = Figure(size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def label_sweep(tables: Tables, axes: Axes) -> None:
    sweep, values = tables.study.sweep, tables.study.sweep_values
    assert sweep is not None
    if sweep is ALPHA and max(values) - min(values) > 0.7:
        axes.xaxis.set_major_locator(FixedLocator(list(_ALPHA_TICKS)))
        axes.xaxis.set_major_formatter(lambda x, _: _ALPHA_TICKS.get(x, ""))
        axes.set_xlabel(r"$\alpha$")
        return
    if sweep.logarithmic:
        axes.set_xscale("log", base=2)
        if len(values) <= 8:
            axes.xaxis.set_major_locator(FixedLocator(values))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlabel(sweep.label)


def label_panel(tables: Tables, axes: Axes, panel: Panel) -> None:
    axes.set_title(panel.title)
    axes.tick_params(labelbottom=True)  # also where the axis is shared
    if panel.x == "parameter":
        label_sweep(tables, axes)
    else:
        few = len(panel.sizes) <= 10
        axes.xaxis.set_major_locator(
            FixedLocator(panel.sizes) if few else MaxNLocator(integer=True)
        )
        axes.set_xlabel("$n$")


def label_left(axes: list[Axes], label: str) -> None:
    for each in axes:
        if (place := each.get_subplotspec()) and place.is_first_col():
            each.set_ylabel(label)


def series_style(index: int, label: str) -> dict[str, Any]:
    colour, marker = COLOURS[index % len(COLOURS)], MARKERS[index % len(MARKERS)]
    return {"color": colour, "marker": marker, "label": label}


def draw_band(axes: Axes, x: Any, middle: Any, low: Any, high: Any, **style: Any) -> None:
    """A curve in a shaded band, or with bars where there are too few points for one."""
    axes.plot(x, middle, **style)
    if len(x) > 5:
        axes.fill_between(x, low, high, color=style["color"], alpha=0.18, linewidth=0)
    else:
        axes.vlines(x, low, high, color=style["color"], alpha=0.45, linewidth=2.2)


def draw_estimates(axes: Axes, rows: pd.DataFrame, **style: Any) -> None:
    draw_band(axes, rows.x, rows.value, rows.ci_low, rows.ci_high, **style)


def say_empty(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes, color="#555555")
    axes.set(xticks=[], yticks=[])


def add_legend(figure: Figure, columns: int = 3) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    phases = [style["label"] for style in PHASE_STYLES.values()]
    entries = {label: entries[label] for label in phases if label in entries} | entries
    if entries:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


def render(figure: Figure) -> dict[str, bytes]:
    """By file type. Neither holds a date, so equal data give equal bytes."""
    files = {}
    for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
        figure.savefig(buffer := io.BytesIO(), format=kind, dpi=200, metadata=metadata)
        figure.set_layout_engine(None)  # laying out is most of the work: do it once
        files[kind] = buffer.getvalue()
    return files
