"""What the report's figures have in common."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ...pipeline._common import Line

MOST_BASELINES = 6
MOST_SCANS = 4
GROUP_STYLE = {"color": "#8fa8c4", "marker": "o", "markersize": 3, "linestyle": "none"}
PHASE_STYLE = {"color": "#c2410c", "marker": ".", "markersize": 2.5, "linestyle": "none"}


class Plot(NamedTuple):
    id: str
    title: str
    caption: str
    figure: Figure


def panels(count: int, columns: int = 2) -> tuple[Figure, list[Any]]:
    """Margins are fixed, because automatic layout would take most of the report's time."""
    columns = min(columns, count)
    rows = -(-count // columns)
    height = 2.9 * rows
    figure = Figure((11, height))
    figure.subplots_adjust(0.085, 0.55 / height, 0.985, 1 - 0.32 / height, 0.27, 0.45)
    return figure, [figure.add_subplot(rows, columns, n + 1) for n in range(count)]


def finish(axes: Any, title: str, x_label: str, y_label: str, *, legend: bool = False) -> None:
    axes.set(title=title, xlabel=x_label, ylabel=y_label)
    for line in axes.lines:
        points = len(line.get_xdata())
        line.set(rasterized=points > 600, markersize=line.get_markersize() * (1.7 if points < 100 else 1))
    if not any(np.isfinite(line.get_xydata()[:, 1]).any() for line in axes.lines):
        axes.text(0.5, 0.5, "nothing to show", ha="center", transform=axes.transAxes)
    elif legend:
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.22 * (high - low))
        axes.legend(loc="upper right", ncols=4, fontsize=7, markerscale=1.3, columnspacing=0.8, handletextpad=0.2)


def spread(items: list[int], most: int) -> list[int]:
    return [items[n] for n in np.unique(np.rint(np.linspace(0, len(items) - 1, most)).astype(int))] if items else []


def colour(number: int) -> str:
    return ("#1d4e89", "#2a9d8f", "#e9c46a", "#7b2cbf", "#6c757d", "#00b4d8", "#80b918")[number % 7]


def line_name(line: Line) -> str:
    return "carrier" if line.kind == "carrier" else f"{line.offset_hz / 1e6:+.4g} MHz"
