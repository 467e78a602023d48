"""What a panel of the report shows. svg.py draws it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...pipeline._common import Array


class Series(NamedTuple):
    x: Array
    y: Array
    colour: str
    label: str
    size: float  # of a point, in pixels; or 0 for a line through them
    sigma: Array | None


class Shading(NamedTuple):
    x: Array  # of the cells' middles, evenly spaced
    y: Array
    depth: Array  # [y, x]: from 0 to 1


@dataclass
class Chart:
    title: str
    x_label: str
    y_label: str
    y_ticks: Sequence[float] = ()  # they then fix the range too
    other_unit: tuple[str, float] | None = (
        None  # for a map with square pixels: its name, and how many are in one of ours
    )
    series: list[Series] = field(default_factory=list)
    rules: list[float] = field(default_factory=list)  # upright dotted lines
    shading: Shading | None = None

    def points(
        self,
        x: ArrayLike,
        y: ArrayLike,
        colour: str,
        label: str = "",
        *,
        size: float = 3,
        sigma: ArrayLike | None = None,
    ) -> None:
        """Those that are no numbers are left out."""
        x = np.ravel(x).astype(float)
        y = np.ravel(y).astype(float)
        shown = np.isfinite(x) & np.isfinite(y)
        sigmas = None if sigma is None else np.nan_to_num(np.ravel(sigma)[shown], posinf=0)
        self.series.append(Series(x[shown], y[shown], colour, label, size, sigmas))

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, label: str = "") -> None:
        self.points(x, y, colour, label, size=0)
