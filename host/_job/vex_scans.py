"""A schedule's scans, as far as they concern a job's stations."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

from ...pipeline._common import NS
from .._base import MAX_SCAN_S, InputError, suggestion
from .._formats import Schedule, VexScan, show_utc


def chosen_scans(schedule: Schedule, scans: Sequence[VexScan], wanted: Sequence[str]) -> list[VexScan]:
    names = {scan.name: None for scan in scans}
    for name in wanted:
        if name not in names:
            raise InputError(f"{schedule.path}: $SCHED has no scan {name!r}{suggestion(name, names)}")
    return [scan for scan in scans if not wanted or scan.name in wanted]


def joined(scans: Sequence[VexScan], source_of: Callable[[str], str | None]) -> list[VexScan]:
    """Sub-arrays that start on one source together, in one mode, are one scan."""
    alike: dict[tuple[str, str, int], VexScan] = {}
    for scan in scans:
        key = (source_of(scan.source) or scan.source).casefold(), scan.mode.casefold(), scan.start_ns
        first = alike.setdefault(key, scan)
        alike[key] = first._replace(spans_s=scan.spans_s | first.spans_s)
    return list(alike.values())


def job_scans(scan: VexScan, breaks_ns: Mapping[str, Sequence[int]]) -> Iterator[VexScan]:
    """The parts of a scan that two of the job's stations share, each with one clock at each station.

    `breaks_ns` has an entry for each of those stations. The parts' spans are counted from their own starts.
    """
    spans_s = {code: span_s for code, span_s in scan.spans_s.items() if code in breaks_ns}
    if len(spans_s) < 2:
        return
    # From when the second station is on the source, until the last but one leaves it.
    first_s = sorted(span_s[0] for span_s in spans_s.values())[1]
    last_s = sorted(span_s[1] for span_s in spans_s.values())[-2]
    if not 0 <= first_s < last_s < 10 * MAX_SCAN_S:
        return
    cuts_s = {first_s, last_s}
    for code, (_, end_s) in spans_s.items():
        times_s = ((time_ns - scan.start_ns) / NS for time_ns in breaks_ns[code])
        cuts_s |= {time_s for time_s in times_s if first_s < time_s < min(end_s, last_s)}
    for begin_s, end_s in pairwise(sorted(cuts_s)):
        within_s = {
            code: (max(span_s[0], begin_s) - begin_s, min(span_s[1], end_s) - begin_s)
            for code, span_s in spans_s.items()
        }
        within_s = {code: span_s for code, span_s in within_s.items() if span_s[0] < span_s[1]}
        if len(within_s) > 1:
            yield scan._replace(start_ns=scan.start_ns + round(begin_s * NS), spans_s=within_s)


def scan_table(scan: VexScan, ids: Sequence[str], always: set[str]) -> dict[str, Any]:
    """As a job's `[[scan]]`. `ids` are the job's stations; those in `always` join every scan."""
    duration_s = scan.duration_s
    table: dict[str, Any] = {"source": scan.source, "start": show_utc(scan.start_ns), "duration_s": duration_s}
    present = [name for name in ids if name.casefold() in scan.spans_s or name.casefold() in always]
    if len(present) < len(ids):
        table["stations"] = present
    spans_s = {name: scan.spans_s.get(name.casefold(), (0, duration_s)) for name in present}
    return table | {"spans_s": {name: span_s for name, span_s in spans_s.items() if span_s != (0, duration_s)}}
