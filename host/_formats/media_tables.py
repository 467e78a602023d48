"""CSV tables of zenith delays and of slant electron content."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...pipeline._common import NS, Array, Integers
from .._base import InputError
from .series import Entry, Key, SourceName, TimeSeries, Wanted, collect_series, find_series
from .text import parse_name, parse_number, read_table
from .utc import parse_utc, show_utc

_NO_SOURCE = SourceName("")


@dataclass(frozen=True)
class MediaTable:
    path: Path
    series: dict[Key, TimeSeries]
    by_source: bool

    def has(self, station_names: Sequence[str]) -> bool:
        return find_series(self.series, _NO_SOURCE, station_names) is not None

    def value(self, wanted: Wanted, time_ns: Integers) -> Array:
        from scipy.interpolate import CubicSpline

        source = wanted.source if self.by_source else _NO_SOURCE
        place = f"{self.path}: station {wanted.station_id}{f', source {source.name}' if source.name else ''}"
        if (series := find_series(self.series, source, wanted.station_names)) is None:
            raise InputError(f"{place}: the table has no rows for it")
        row_ns, values = series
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
    parse_m = _between(1, 3.2, "m; give the total delay")
    rows = read_table(path, {"station": parse_name, "time_utc": parse_utc, "zenith_delay_m": parse_m})
    entries = (Entry(line, ("", station), time_ns, delay_m) for line, (station, time_ns, delay_m) in rows)
    return MediaTable(path, collect_series(path, entries), by_source=False)


def read_slant_tec(path: Path) -> MediaTable:
    parse_tecu = _between(-1e3, 2e3, "TECU")
    rows = read_table(
        path, {"source": parse_name, "station": parse_name, "time_utc": parse_utc, "tec_tecu": parse_tecu}
    )
    entries = (Entry(line, (source, station), time_ns, tecu) for line, (source, station, time_ns, tecu) in rows)
    return MediaTable(path, collect_series(path, entries), by_source=True)
