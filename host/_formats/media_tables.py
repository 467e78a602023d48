"""CSV tables of zenith delays and of slant electron content."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...pipeline._common import NS, Array, Integers
from .._base import InputError, PassWarning, model_warning
from .series import Entry, Key, SourceName, TimeSeries, Wanted, collect_series, find_series, longest_step_ns, names_of
from .text import parse_name, parse_number, read_table
from .utc import parse_utc, show_utc

_NO_SOURCE = SourceName("")
_GAP_STEPS = 3


@dataclass(frozen=True)
class MediaTable:
    name: str
    series: dict[Key, TimeSeries]
    by_source: bool
    # A step between rows is a gap if it is longer than the second of these, or than the first and the usual step too.
    gap_limits_s: tuple[float, float]

    def has(self, station_names: Sequence[str]) -> bool:
        return find_series(self.series, _NO_SOURCE, station_names) is not None

    def _rows(self, wanted: Wanted, time_ns: Integers) -> tuple[str, TimeSeries]:
        source = wanted.source if self.by_source else _NO_SOURCE
        place = f"{self.name}: station {wanted.station_id}{f', source {source.name}' if source.name else ''}"
        if (series := find_series(self.series, source, wanted.station_names)) is None:
            raise InputError(f"{place}: the table has no rows for it")
        row_ns = series.time_ns
        if row_ns[0] > time_ns[0] or row_ns[-1] < time_ns[-1]:
            raise InputError(
                f"{place}: the rows run from {show_utc(row_ns[0])} to {show_utc(row_ns[-1])}, "
                f"which does not cover {show_utc(time_ns[0])} to {show_utc(time_ns[-1])}"
            )
        return place, series

    def value(self, wanted: Wanted, time_ns: Integers) -> Array:
        """Measured values are noisy, so the curve is one that never leaves the range of the two rows beside it."""
        from scipy.interpolate import PchipInterpolator

        row_ns, values = self._rows(wanted, time_ns)[1]
        return np.asarray(PchipInterpolator((row_ns - row_ns[0]) / NS, values)((time_ns - row_ns[0]) / NS))

    def gap(self, wanted: Wanted, time_ns: Integers) -> PassWarning | None:
        """Return a warning if these times lie in a gap. A table of one value throughout states a constant."""
        place, (row_ns, values) = self._rows(wanted, time_ns)
        step_s = longest_step_ns(row_ns, time_ns) / NS
        least_s, most_s = self.gap_limits_s
        usual_s = float(np.median(np.diff(row_ns))) / NS
        if step_s > min(max(least_s, _GAP_STEPS * usual_s), most_s) and np.ptp(values):
            text = f"{place}: the rows are {step_s:g} s apart during the pass, so the values between them are a guess"
            return model_warning(text, wanted.station_id)
        return None


def _between(low: float, high: float, unit: str) -> Callable[[str], float]:
    def parse(text: str) -> float:
        if not low <= (value := parse_number(text)) <= high:
            raise ValueError(f"{text} is not between {low:g} and {high:g} {unit}")
        return value

    return parse


def read_zenith_delays(*paths: Path) -> MediaTable:
    columns = {
        "station": parse_name,
        "time_utc": parse_utc,
        "zenith_delay_m": _between(1, 3.2, "m; give the total delay"),
    }
    entries = (
        Entry(path, line, ("", station), time_ns, delay_m)
        for path in paths
        for line, (station, time_ns, delay_m) in read_table(path, columns)
    )
    # Weather models give a value every six hours.
    return MediaTable(names_of(paths), collect_series(entries), by_source=False, gap_limits_s=(3600, 6 * 3600))


def read_slant_tec(*paths: Path) -> MediaTable:
    columns = {
        "source": parse_name,
        "station": parse_name,
        "time_utc": parse_utc,
        "tec_tecu": _between(-1e3, 2e3, "TECU"),
    }
    entries = (
        Entry(path, line, (source, station), time_ns, tecu)
        for path in paths
        for line, (source, station, time_ns, tecu) in read_table(path, columns)
    )
    # The slant follows the elevation, so it needs closer rows.
    return MediaTable(names_of(paths), collect_series(entries), by_source=True, gap_limits_s=(900, 3600))
