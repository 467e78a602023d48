"""Delay tables: CSV with the columns source, station, time_utc and delay_s."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...pipeline._data import Array, Integers, ScanModel, model_times_s, smooth_curve
from .._errors import InputError
from .._schema import Job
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


@dataclass(frozen=True)
class DelayTable:
    path: Path
    series: dict[Hashable, tuple[Integers, Array]]  # by source and station

    def model_of(self, job: Job, index: int) -> ScanModel:
        time_s = model_times_s(job.scans[index].duration_s)
        return ScanModel(time_s, np.array([self._delay_s(job, index, s.id, time_s) for s in job.stations]))

    def _delay_s(self, job: Job, index: int, station: str, time_s: Array) -> Array:
        scan = job.scans[index]
        place = f"{self.path}: station {station}, {job.describe_scan(index)}"
        if (key := (scan.source.casefold(), station.casefold())) not in self.series:
            raise InputError(f"{place}: the table has no rows for this source and station")
        row_ns, delay_s = self.series[key]
        if row_ns[0] > scan.start_ns or row_ns[-1] < scan.end_ns:
            raise InputError(
                f"{place}: the rows run from {show_utc(row_ns[0])} to {show_utc(row_ns[-1])}, "
                "which does not cover the scan"
            )
        first, last = (
            np.searchsorted(row_ns, scan.start_ns, "right") - 1,
            np.searchsorted(row_ns, scan.end_ns),
        )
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
