"""Charts as one SVG picture. Importing Matplotlib and drawing with it took over half of a small job's time."""

import math
from collections.abc import Iterator, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

from ...pipeline._common import Array
from .chart import Chart, Series, Shading

_WIDTH = 1100
_ROW_HEIGHT = 280
_MAP_HEIGHT = 460
_LEFT = 78.0  # around each chart
_RIGHT = 14
_TOP = 26
_BOTTOM = 44
_LETTER_WIDTH = 6.2
_LEGEND_LINE = 14
_MARGIN = 0.05  # of the data's range, on either side
_SHADES = 12  # of a map, from white to this colour
_DEEPEST = (12, 44, 92)
_FEW_POINTS = 100  # are drawn larger
_MOST_BARS = 400  # more would only be a band of ink


class _Scale(NamedTuple):
    low: float
    high: float
    begin_px: float
    end_px: float

    def px(self, value: Any) -> Any:
        return self.begin_px + (value - self.low) / (self.high - self.low) * (self.end_px - self.begin_px)

    @property
    def per_px(self) -> float:
        return (self.high - self.low) / abs(self.end_px - self.begin_px)

    def with_pixels_of(self, per_px: float) -> "_Scale":
        middle = (self.low + self.high) / 2
        half = per_px * abs(self.end_px - self.begin_px) / 2
        return self._replace(low=middle - half, high=middle + half)

    def ticks(self, apart_px: float, unit: float = 1.0) -> list[tuple[float, str]]:
        """Round numbers in another unit, each with its pixel."""
        least = self.per_px * apart_px * unit
        exponent = math.floor(math.log10(least))
        step = next(digit * 10.0**exponent for digit in (1, 2, 5, 10) if digit * 10.0**exponent >= least)
        values = np.arange(math.ceil(self.low * unit / step), math.floor(self.high * unit / step) + 1) * step
        digits = max(-math.floor(math.log10(step) + 1e-9), 0)
        return [
            (self.px(value / unit), f"{value:.{digits}f}" if 1e-7 < step < 1e7 else f"{value:.4g}") for value in values
        ]


def picture(charts: Sequence[Chart], columns: int) -> str:
    columns = max(min(columns, len(charts)), 1)
    width = _WIDTH / columns
    height = _MAP_HEIGHT if any(chart.other_unit for chart in charts) else _ROW_HEIGHT
    parts = []
    for number, chart in enumerate(charts):
        corner = f"{number % columns * width:.0f} {number // columns * height}"
        parts += [f'<g transform="translate({corner})">', *_draw(chart, width, height), "</g>"]
    size = f'width="{_WIDTH}" height="{(total := -(-len(charts) // columns) * height)}" viewBox="0 0 {_WIDTH} {total}"'
    style = 'font-family="system-ui, sans-serif" font-size="11.5" fill="#1f2937" stroke-linecap="round"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size} {style}>{"".join(parts)}</svg>'


def _draw(chart: Chart, width: float, height: float) -> Iterator[str]:
    left = _LEFT
    right = width - _RIGHT
    top = _TOP
    bottom = height - _BOTTOM
    if chart.other_unit:
        side = width / 4 if width == _WIDTH else _LEFT + 6
        left = side
        right = width - side
        top = _BOTTOM
    legend, legend_px = _legend(chart, left, right, top)
    x, y = _scales(chart, left, right, top + legend_px, bottom)
    yield _text(chart.title, (left + right) / 2, top - 8, more='font-size="13"')
    yield _text(chart.x_label, (left + right) / 2, bottom + 33) + _upright(chart.y_label, left - 62, (top + bottom) / 2)
    if any(drawn.x.size for drawn in chart.series):
        y_ticks = [(y.px(y_tick), f"{y_tick:g}") for y_tick in chart.y_ticks] or y.ticks(28)
        grid = [f"M{px:.1f} {top}V{bottom}" for px, _ in x.ticks(50)] + [
            f"M{left} {px:.1f}H{right}" for px, _ in y_ticks
        ]
        yield _path("".join(grid), "#e5e7eb", 1)
        yield from _shaded(chart.shading, x, y) if chart.shading else ()
        yield from (_text(label, px, bottom + 15) for px, label in x.ticks(50))
        yield from (_text(label, left - 5, px + 4, "end") for px, label in y_ticks)
        yield _path(
            "".join(f"M{x.px(rule):.1f} {top}V{bottom}" for rule in chart.rules), "#000", 1, 'stroke-dasharray="1 3"'
        )
        yield from (_marks(drawn, x, y) for drawn in chart.series)
        yield legend
    else:
        yield _text("nothing to show", (left + right) / 2, (top + bottom) / 2)
    if chart.other_unit and chart.other_unit[1] > 0:
        name, unit = chart.other_unit
        yield from (_text(label, px, top - 6) for px, label in x.ticks(70, unit))
        yield from (_text(label, right + 5, px + 4, "start") for px, label in y.ticks(40, unit))
        yield _text(name, (left + right) / 2, top - 24) + _upright(name, right + 70, (top + bottom) / 2)
    yield _path(f"M{left} {top}H{right}V{bottom}H{left}Z", "#4b5563", 1)


def _scales(chart: Chart, left: float, right: float, top: float, bottom: float) -> tuple[_Scale, _Scale]:
    bars = [drawn.y + sign * drawn.sigma for drawn in chart.series if _has_bars(drawn) for sign in (-1, 1)]  # type: ignore[operator]
    shown: list[Series | Shading] = [*chart.series, *filter(None, [chart.shading])]
    x = _Scale(*_range([drawn.x for drawn in shown]), left, right)
    y = _Scale(
        *_range([np.array(chart.y_ticks)] if chart.y_ticks else [drawn.y for drawn in shown] + bars), bottom, top
    )
    if chart.other_unit:
        per_px = max(x.per_px, y.per_px)
        return x.with_pixels_of(per_px), y.with_pixels_of(per_px)
    return x, y


def _range(arrays: Sequence[Array]) -> tuple[float, float]:
    values = np.concatenate([np.empty(0), *arrays])
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    margin = _MARGIN * (high - low) if high - low > 1e-12 * abs(high) else abs(high) * _MARGIN or 1.0
    return low - margin, high + margin


def _has_bars(series: Series) -> bool:
    return series.sigma is not None and series.x.size <= _MOST_BARS


def _marks(series: Series, x: _Scale, y: _Scale) -> str:
    x_px = x.px(series.x)
    y_px = y.px(series.y)
    if not series.size:
        return _path(
            "M" * bool(x_px.size) + " ".join(f"{a:.1f} {b:.1f}" for a, b in zip(x_px.tolist(), y_px.tolist())),
            series.colour,
            1.1,
        )
    bars = ""
    if series.sigma is not None and _has_bars(series):
        ends = zip(x_px.tolist(), y.px(series.y - series.sigma).tolist(), y.px(series.y + series.sigma).tolist())
        bars = _path("".join(f"M{a:.1f} {low:.1f}V{high:.1f}" for a, low, high in ends), series.colour, 1)
    is_few = x_px.size < _FEW_POINTS
    places = np.unique(np.round(x_px + 1j * y_px, int(is_few)))  # of many points, those in one pixel are drawn once
    dots = "".join(f"M{place.real:g} {place.imag:g}h0" for place in places.tolist())
    return bars + _path(dots, series.colour, series.size * (1.7 if is_few else 1))


def _shaded(shading: Shading, x: _Scale, y: _Scale) -> Iterator[str]:
    """As layers of the cells that are deeper than each level, in runs along the rows."""
    x_px = x.px(shading.x)
    y_px = y.px(shading.y)
    edge_px = np.r_[x_px, 2 * x_px[-1] - x_px[-2]] - (x_px[1] - x_px[0]) / 2
    for level in (np.arange(_SHADES) + 0.5) / _SHADES:
        row, edge = np.nonzero(np.diff(shading.depth > level, prepend=False, append=False))
        runs = zip(y_px[row[::2]].tolist(), edge_px[edge[::2]].tolist(), edge_px[edge[1::2]].tolist())
        outline = "".join(f"M{begin:.1f} {at:.2f}H{end:.1f}" for at, begin, end in runs)
        colour = "#" + "".join(f"{round(255 + level * (component - 255)):02x}" for component in _DEEPEST)
        yield _path(outline, colour, abs(y_px[1] - y_px[0]) + 0.5, 'stroke-linecap="butt"')


def _legend(chart: Chart, left: float, right: float, top: float) -> tuple[str, float]:
    """In lines along the top; and how much height they take."""
    parts: list[str] = []
    x_px = left + 10
    y_px = top + _LEGEND_LINE
    for series in (drawn for drawn in chart.series if drawn.label and drawn.x.size):
        length_px = len(series.label) * _LETTER_WIDTH + 22
        if parts and x_px + length_px > right + 10:
            x_px = left + 10
            y_px = y_px + _LEGEND_LINE
        parts.append(
            _path(f"M{x_px:.0f} {y_px - 4}h0", series.colour, 7) + _text(series.label, x_px + 7, y_px, "start")
        )
        x_px += length_px
    return "".join(parts), y_px - top + 2 if parts else 0


def _path(outline: str, colour: str, width: float, more: str = "") -> str:
    return f'<path d="{outline}" fill="none" stroke="{colour}" stroke-width="{width:g}" {more}/>' if outline else ""


def _text(text: str, x_px: float, y_px: float, anchor: str = "middle", more: str = "") -> str:
    return f'<text x="{x_px:.0f}" y="{y_px:.0f}" text-anchor="{anchor}" {more}>{escape(text)}</text>'


def _upright(text: str, x_px: float, y_px: float) -> str:
    return _text(text, x_px, y_px, more=f'transform="rotate(-90 {x_px:.0f} {y_px:.0f})"')
