"""CSV tables of station delays."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...pipeline._common import NS, Array, smooth_curve
from .._base import InputError
from .series import Entry, Key, TimeSeries, Wanted, collect_series, find_series
from .text import parse_name, parse_number, read_table
from .utc import parse_utc, show_utc

_COLUMNS = {"source": parse_name, "station": parse_name, "time_utc": parse_utc, "delay_s": parse_number}
_MARGIN_ROWS = 8  # beyond these, rows no longer move a quintic spline
_ROUGHNESS_S = 0.5e-12
_LONGEST_STEP_S = 600


@dataclass(frozen=True)
class DelayTable:
    path: Path
    series: dict[Key, TimeSeries]

    def delay_s(self, wanted: Wanted, time_s: Array) -> Array:
        """At times from the scan's start."""
        place = f"{self.path}: station {wanted.station_id}, {wanted.scan}"
        if (series := find_series(self.series, wanted.source, wanted.station_names)) is None:
            raise InputError(f"{place}: the table has no rows for this source and station")
        row_ns, delay_s = series
        begin_ns, end_ns = (wanted.start_ns + round(time_s[n] * NS) for n in (0, -1))
        if row_ns[0] > begin_ns or row_ns[-1] < end_ns:
            raise InputError(
                f"{place}: the rows run from {show_utc(row_ns[0])} to {show_utc(row_ns[-1])}, "
                "which does not cover the scan"
            )
        first, last = np.searchsorted(row_ns, begin_ns, "right") - 1, np.searchsorted(row_ns, end_ns)
        step_ns = np.diff(row_ns)
        longest_ns = step_ns[first:last].max()
        # Rows beyond a gap belong to another scan, and perhaps to another fit.
        gaps = np.flatnonzero(step_ns > 4 * longest_ns)
        begin = max(first - _MARGIN_ROWS, gaps[gaps < first].max(initial=-1) + 1)
        end = min(last + _MARGIN_ROWS, gaps[gaps >= last].min(initial=row_ns.size)) + 1
        row_s, delay_s = (row_ns[begin:end] - wanted.start_ns) / NS, delay_s[begin:end]
        if longest_ns > _LONGEST_STEP_S * NS and np.ptp(delay_s):
            raise InputError(f"{place}: the rows are {longest_ns / NS:g} s apart, too far to interpolate")
        if np.abs(delay_s).max() > 2:
            raise InputError(f"{place}: a delay of {np.abs(delay_s).max():g} s; delay_s is in seconds")
        if (rough_s := _roughness_s(row_s, delay_s)) > _ROUGHNESS_S:
            raise InputError(
                f"{place}: the delays are not smooth, by {rough_s * 1e12:.3g} ps. Has a spreadsheet cut their "
                "digits, is a row wrong, or are the rows too far apart? Write 15 digits or more"
            )
        return np.asarray(smooth_curve(row_s, delay_s)(time_s))


def _roughness_s(time_s: Array, delay_s: Array) -> float:
    """The largest departure from a local quintic, scaled so that white noise gives its own size."""
    if time_s.size < 7:
        return 0.0
    times, delays = (np.lib.stride_tricks.sliding_window_view(x, 7) for x in (time_s, delay_s))
    weight = 1 / (times[:, :, None] - times[:, None, :] + np.eye(7)).prod(axis=2)
    difference = (weight * (delays - delays[:, 3:4])).sum(axis=1)
    return float(np.abs(difference / np.linalg.norm(weight, axis=1)).max())


def read_delay_table(path: Path) -> DelayTable:
    rows = read_table(path, _COLUMNS)
    entries = (Entry(line, (source, station), time_ns, delay_s) for line, (source, station, time_ns, delay_s) in rows)
    return DelayTable(path, collect_series(path, entries))
