"""Tables of values against time, by source and station."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...pipeline._common import Array, Integers
from .._base import InputError
from .text import parse_name
from .utc import show_utc

Key = tuple[str, str]  # source, which may be empty, and station


class Wanted(NamedTuple):
    """One station in one scan, as files and messages name them."""

    source: str
    station_id: str
    station_names: list[str]  # any of which a file may use
    start_ns: int
    scan: str  # for messages


class Entry(NamedTuple):
    line: int
    key: Key
    time_ns: int
    value: float


class TimeSeries(NamedTuple):
    time_ns: Integers  # rising
    value: Array


def collect_series(path: Path, entries: Iterable[Entry]) -> dict[Key, TimeSeries]:
    """Repeated rows must agree."""
    by_key: dict[Key, dict[int, float]] = defaultdict(dict)
    for line, key, time_ns, value in entries:
        if by_key[key].setdefault(time_ns, value) != value:
            raise InputError(
                f"{path}, line {line}: a second, different value for {show_utc(time_ns)}; "
                "has a spreadsheet cut the seconds off the times?"
            )
    return {
        key: TimeSeries(np.array(sorted(by_time)), np.array([by_time[t] for t in sorted(by_time)]))
        for key, by_time in by_key.items()
    }


def find_series(series: Mapping[Key, TimeSeries], source: str, station_names: Sequence[str]) -> TimeSeries | None:
    keys = ((source and parse_name(source), parse_name(name)) for name in station_names)
    return next((series[key] for key in keys if key in series), None)
