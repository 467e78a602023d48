"""CSV tables of delays, zenith delays and slant electron content."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...pipeline._common import Array, Integers, smooth_curve
from .._errors import InputError
from .._schema import Job, Station
from .._text import parse_name, parse_number, read_table
from .._time import NS, parse_utc, show_utc

COLUMNS = {"source": parse_name, "station": parse_name, "time_utc": parse_utc, "delay_s": parse_number}
_MARGIN_ROWS = 8  # beyond these, rows no longer move a quintic spline
_ROUGHNESS_S = 0.5e-12
_LONGEST_STEP_S = 600


def collect_series(
    path: Path, rows: Iterable[tuple[int, Hashable, int, float]]
) -> dict[Hashable, tuple[Integers, Array]]:
    """Sort rows of (line, key, time, value) into a time series for each key. Repeated rows must agree."""
    series: dict[Hashable, dict[int, float]] = defaultdict(dict)
    for line, key, time_ns, value in rows:
        if series[key].setdefault(time_ns, value) != value:
            raise InputError(
                f"{path}, line {line}: a second, different value for {show_utc(time_ns)}; "
                "has a spreadsheet cut the seconds off the times?"
            )
    return {key: (np.array(sorted(by)), np.array([by[t] for t in sorted(by)])) for key, by in series.items()}


def _key(series: dict[Hashable, Any], source: str, station: Station) -> Hashable | None:
    keys = ((source and parse_name(source), parse_name(name)) for name in station.names)
    return next((key for key in keys if key in series), None)


@dataclass(frozen=True)
class DelayTable:
    path: Path
    series: dict[Hashable, tuple[Integers, Array]]  # by source and station

    def delay_s(self, job: Job, index: int, time_s: Array) -> Array:
        return np.array([self._station_s(job, index, station, time_s) for station in job.stations])

    def _station_s(self, job: Job, index: int, station: Station, time_s: Array) -> Array:
        scan = job.scans[index]
        place = f"{self.path}: station {station.id}, {job.describe_scan(index)}"
        if (key := _key(self.series, scan.source, station)) is None:
            raise InputError(f"{place}: the table has no rows for this source and station")
        row_ns, delay_s = self.series[key]
        begin_ns, end_ns = (scan.start_ns + round(time_s[n] * NS) for n in (0, -1))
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
        row_s, delay_s = (row_ns[begin:end] - scan.start_ns) / NS, delay_s[begin:end]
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
    rows = ((line, (row[0], row[1]), row[2], row[3]) for line, row in read_table(path, COLUMNS))
    return DelayTable(path, collect_series(path, rows))


@dataclass(frozen=True)
class MediaTable:
    path: Path
    series: dict[Hashable, tuple[Integers, Array]]  # by source, which may be empty, and station

    def has(self, station: Station, source: str = "") -> bool:
        return _key(self.series, source, station) is not None

    def value(self, station: Station, time_ns: Integers, source: str = "") -> Array:
        from scipy.interpolate import CubicSpline

        place = f"{self.path}: station {station.id}{f', source {source}' if source else ''}"
        if (key := _key(self.series, source, station)) is None:
            raise InputError(f"{place}: the table has no rows for it")
        row_ns, values = self.series[key]
        if row_ns[0] > time_ns[0] or row_ns[-1] < time_ns[-1]:
            raise InputError(
                f"{place}: the rows run from {show_utc(row_ns[0])} to {show_utc(row_ns[-1])}, "
                f"which does not cover {show_utc(time_ns[0])} to {show_utc(time_ns[-1])}"
            )
        return np.asarray(CubicSpline((row_ns - row_ns[0]) / NS, values, bc_type="natural")((time_ns - row_ns[0]) / NS))


def _between(low: float, high: float, unit: str) -> Callable[[str], float]:
    def parse(text: str) -> float:
        if not low <= (value := parse_number(text)) <= high:
            raise ValueError(f"{text} is not between {low:g} and {high:g} {unit}")
        return value

    return parse


def read_zenith_delays(path: Path) -> MediaTable:
    columns = {
        "station": parse_name,
        "time_utc": parse_utc,
        "zenith_delay_m": _between(1, 3.2, "m; give the total delay"),
    }
    rows = ((line, ("", row[0]), row[1], row[2]) for line, row in read_table(path, columns))
    return MediaTable(path, collect_series(path, rows))


def read_slant_tec(path: Path) -> MediaTable:
    columns = {
        "source": parse_name,
        "station": parse_name,
        "time_utc": parse_utc,
        "tec_tecu": _between(-1e3, 2e3, "TECU"),
    }
    rows = ((line, (row[0], row[1]), row[2], row[3]) for line, row in read_table(path, columns))
    return MediaTable(path, collect_series(path, rows))
