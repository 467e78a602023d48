"""Tables of values against time, by source and station."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...pipeline._common import Array, Integers, Mask, concatenated, rows_of
from .._base import InputError
from .text import name_key
from .utc import show_utc

Key = tuple[str, str]  # source, which may be empty, and station


class SourceName(NamedTuple):
    name: str
    in_scan: str = ""  # which may be an alias
    source_of: Callable[[str], str | None] = lambda name: None  # for any alias


class Wanted(NamedTuple):
    """One station in one scan, as files and messages name them."""

    source: SourceName
    station_id: str
    station_names: list[str]  # any of which a file may use
    start_ns: int
    scan: str  # for messages
    is_spacecraft: bool = False


class Entry(NamedTuple):
    path: Path
    line: int
    key: Key
    time_ns: int
    value: float


class TimeSeries(NamedTuple):
    time_ns: Integers  # rising
    value: Array


def collect_series(entries: Iterable[Entry]) -> dict[Key, TimeSeries]:
    """A file's repeated rows must agree. Within its span of time, a later file's rows replace an earlier one's."""
    by_file: dict[tuple[Path, Key], dict[int, float]] = defaultdict(dict)
    for path, line, key, time_ns, value in entries:
        if by_file[path, key].setdefault(time_ns, value) != value:
            raise InputError(
                f"{path}, line {line}: a second, different value for {show_utc(time_ns)}; "
                "has a spreadsheet cut the seconds off the times?"
            )
    by_key: dict[Key, dict[int, float]] = {}
    for (_, key), rows in by_file.items():
        first_ns = min(rows)
        last_ns = max(rows)
        by_key[key] = {t: value for t, value in by_key.get(key, {}).items() if not first_ns <= t <= last_ns} | rows
    return {
        key: TimeSeries(np.array(sorted(by_time)), np.array([by_time[t] for t in sorted(by_time)]))
        for key, by_time in by_key.items()
    }


def names_of(paths: Sequence[Path]) -> str:
    return ", ".join(map(str, paths))


def longest_step_ns(row_ns: Integers, time_ns: Integers) -> int:
    """Return the longest step between the rows that some times lie among."""
    first = max(int(np.searchsorted(row_ns, time_ns.min(), "right")) - 1, 0)
    return int(np.diff(row_ns[first : np.searchsorted(row_ns, time_ns.max()) + 1]).max(initial=0))


def with_margin(first: int, last: int, margin_rows: int, is_gap: Mask) -> slice:
    """Return the rows `first` to `last`, with a margin that crosses no gap. `is_gap` is over the steps."""
    gaps = np.flatnonzero(is_gap)
    begin = max(first - margin_rows, gaps[gaps < first].max(initial=-1) + 1)
    end = min(last + margin_rows, gaps[gaps >= last].min(initial=is_gap.size))
    return slice(begin, end + 1)


def find_keys(keys: Collection[Key], source: SourceName, station_names: Sequence[str]) -> list[Key]:
    """That of the source's own name; or else of the scan's; or else those of all its aliases."""
    stations = [name_key(name) for name in station_names]
    for key in product(map(name_key, (source.name, source.in_scan)), stations):
        if key in keys:
            return [key]
    try:
        return [key for key in keys if key[1] in stations and source.source_of(key[0]) == source.name]
    except ValueError as error:
        raise InputError(str(error)) from None


def find_series(
    series: Mapping[Key, TimeSeries], source: SourceName, station_names: Sequence[str]
) -> TimeSeries | None:
    parts = [series[key] for key in find_keys(series, source, station_names)]
    if len(parts) < 2:
        return parts[0] if parts else None
    merged = concatenated(parts)
    return rows_of(merged, np.unique(merged.time_ns, return_index=True)[1])


def unknown_names(
    keys: Collection[Key], source_of: Callable[[str], str | None], station_names: Sequence[str]
) -> list[str]:
    """Those in a table that are no source's or station's."""
    stations = set(map(name_key, station_names))
    try:
        sources = {source for source, _ in keys if source and not source_of(source)}
    except ValueError as error:
        raise InputError(str(error)) from None
    return sorted(sources | {station for _, station in keys if station not in stations})
