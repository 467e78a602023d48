"""CSV tables of station delays."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...pipeline._common import NS, Array, smooth_curve
from .._base import InputError, PassWarning, model_warning
from .series import Entry, Key, TimeSeries, Wanted, collect_series, find_series, names_of, with_margin
from .text import parse_name, parse_number, read_table
from .utc import parse_utc, show_utc

_COLUMNS = {"source": parse_name, "station": parse_name, "time_utc": parse_utc, "delay_s": parse_number}
_MARGIN_ROWS = 8  # beyond these, rows no longer move a quintic spline
_ROUGHNESS_S = 0.5e-12
_ROUGHNESS_ROWS = 7
_LONGEST_STEP_S = 600
_INTERPOLATION_S = 1e-12
# What moves a station's delay: its amplitude in seconds, and its radians a second.
_EARTH_TURN = 0.0213, 7.29e-5
_LUNAR_ORBIT = 1e-4, 9e-4


@dataclass(frozen=True)
class DelayTable:
    name: str
    series: dict[Key, TimeSeries]

    def delay_s(self, wanted: Wanted, time_s: Array) -> Array:
        """At times from the scan's start."""
        return np.asarray(smooth_curve(*self._rows(wanted, time_s))(time_s))

    def warning(self, wanted: Wanted, time_s: Array) -> PassWarning | None:
        """Return a warning if the rows are too few or too far apart to give the delay within a picosecond."""
        row_s, delay_s = self._rows(wanted, time_s)
        step_s = np.diff(row_s)
        # Even rows show an orbit that is too fast for them as roughness, if there are enough of them.
        may_orbit = wanted.is_spacecraft and (row_s.size < _ROUGHNESS_ROWS or step_s.max() > 4 * np.median(step_s))
        error_s = _interpolation_error_s(row_s, time_s, [_EARTH_TURN, _LUNAR_ORBIT][: 1 + may_orbit])
        if error_s < _INTERPOLATION_S or not np.ptp(delay_s):
            return None
        text = (
            f"{self.name}: station {wanted.station_id}, source {wanted.source.name}: the rows are too few or too far "
            f"apart, so delays may be out by {error_s * 1e9:.1g} ns; give seven or more, at most 60 s apart"
        )
        return model_warning(text, wanted.station_id)

    def _rows(self, wanted: Wanted, time_s: Array) -> tuple[Array, Array]:
        """Return the times and the delays of the rows that serve a scan."""
        place = f"{self.name}: station {wanted.station_id}, {wanted.scan}"
        if (series := find_series(self.series, wanted.source, wanted.station_names)) is None:
            raise InputError(f"{place}: the table has no rows for this source and station")
        row_ns, delay_s = series
        begin_ns, end_ns = (wanted.start_ns + round(time_s[n] * NS) for n in (0, -1))
        if row_ns[0] > begin_ns or row_ns[-1] < end_ns:
            raise InputError(
                f"{place}: the rows run from {show_utc(row_ns[0])} to {show_utc(row_ns[-1])}, "
                "which does not cover the scan"
            )
        first = np.searchsorted(row_ns, begin_ns, "right") - 1
        last = np.searchsorted(row_ns, end_ns)
        step_ns = np.diff(row_ns)
        longest_ns = step_ns[first:last].max()
        # Rows beyond a gap belong to another scan, and perhaps to another fit.
        near = with_margin(int(first), int(last), _MARGIN_ROWS, step_ns > 4 * longest_ns)
        row_s = (row_ns[near] - wanted.start_ns) / NS
        delay_s = delay_s[near]
        if longest_ns > _LONGEST_STEP_S * NS and np.ptp(delay_s):
            raise InputError(f"{place}: the rows are {longest_ns / NS:g} s apart, too far to interpolate")
        if np.abs(delay_s).max() > 2:
            raise InputError(f"{place}: a delay of {np.abs(delay_s).max():g} s; delay_s is in seconds")
        if (rough_s := _roughness_s(row_s, delay_s)) > _ROUGHNESS_S:
            raise InputError(
                f"{place}: the delays are not smooth, by {rough_s * 1e12:.3g} ps. Has a spreadsheet cut their "
                "digits, is a row wrong, or are the rows too far apart? Write 15 digits or more"
            )
        return row_s, delay_s


def _interpolation_error_s(row_s: Array, time_s: Array, motions: list[tuple[float, float]]) -> float:
    """Return the largest error of a polynomial through the six nearest rows, or all, for a sum of sine waves.

    With n rows, and a wave of amplitude A and angular rate w, that is `A w^n prod(|t - t_row|) / n!`.
    """
    count = min(row_s.size, 6)
    apart_s = np.sort(abs(np.linspace(time_s[0], time_s[-1], 200)[:, None] - row_s), axis=1)[:, :count]
    derivative = sum(amplitude_s * rad_per_s**count for amplitude_s, rad_per_s in motions)
    return float(derivative * apart_s.prod(axis=1).max() / math.factorial(count))


def _roughness_s(time_s: Array, delay_s: Array) -> float:
    """The largest departure from a local quintic, scaled so that white noise gives its own size."""
    if time_s.size < _ROUGHNESS_ROWS:
        return 0.0
    times, delays = (np.lib.stride_tricks.sliding_window_view(x, 7) for x in (time_s, delay_s))
    weight = 1 / (times[:, :, None] - times[:, None, :] + np.eye(7)).prod(axis=2)
    difference = (weight * (delays - delays[:, 3:4])).sum(axis=1)
    return float(np.abs(difference / np.linalg.norm(weight, axis=1)).max())


def read_delay_table(*paths: Path) -> DelayTable:
    entries = (
        Entry(path, line, (source, station), time_ns, delay_s)
        for path in paths
        for line, (source, station, time_ns, delay_s) in read_table(path, _COLUMNS)
    )
    return DelayTable(names_of(paths), collect_series(entries))
