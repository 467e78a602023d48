"""What the report's figures have in common."""

from typing import NamedTuple

import numpy as np

from ...pipeline._common import Line
from .chart import Chart

COLOURS = 7  # so a chart has no more lines than this
MOST_SCANS = 4
GROUP_COLOUR = "#8fa8c4"
PHASE_COLOUR = "#c2410c"
FLAGGED_COLOUR = "#d946ef"


class Plot(NamedTuple):
    id: str
    title: str
    caption: str
    charts: list[Chart]
    columns: int = 2


def spread(items: list[int], most: int) -> list[int]:
    return [items[n] for n in np.unique(np.rint(np.linspace(0, len(items) - 1, most)).astype(int))] if items else []


def in_sets(items: list[int]) -> list[list[int]]:
    """Each of which one chart can tell apart."""
    return [items[first : first + COLOURS] for first in range(0, len(items), COLOURS)]


def colour(number: int) -> str:
    return ("#1d4e89", "#2a9d8f", "#e9c46a", "#7b2cbf", "#6c757d", "#00b4d8", "#80b918")[number % COLOURS]


def line_name(line: Line) -> str:
    return "carrier" if line.kind == "carrier" else f"{line.offset_hz / 1e6:+.4g} MHz"
