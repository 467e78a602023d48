"""The rows that a job asked for in each table, and the warnings where more than a few of them are flagged."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...pipeline._common import Array, Flag, Flags
from ...pipeline._observables import Solution, has_quasar_in_reach
from .._base import GROUP_TABLES, PHASE_TABLES, PassWarning
from .._job import Job
from .lines import LineUse
from .rows import is_listed

_FLAGGED_SHARE = 0.05  # an outlier or a scan's edge now and then is no fault
_WORDS = {
    "delta_dor": "Delta-DOR",
    "referenced_phase_delay": "referenced phase delay",
    "ionosphere_free_delay": "ionosphere-free",
    "doppler": "Doppler",
}


class Series(NamedTuple):
    """The rows of one spacecraft on one baseline, or at one station."""

    table: str
    source: str
    stations: tuple[str, ...]


def asked_rows(job: Job, solution: Solution, uses: Sequence[LineUse]) -> dict[Series, Counter[str]]:
    """Count each series' rows by their flag, which is empty for the good ones."""
    counts: dict[Series, Counter[str]] = defaultdict(Counter)
    carriers = {use.source: use.cn0_hz > 0 for use in uses if not use.offset_hz}
    for index in solution.schedule.scans_of("spacecraft"):
        source = solution.schedule.scans[index].source
        found: list[tuple[tuple[int, ...], str, Array, Flags]] = [
            (job.baselines[n], *rows) for n in job.baselines_in(index) for rows in _of_baseline(solution, index, n)
        ]
        for station in job.stays[index] if carriers[source].any() or not job.baselines else ():
            doppler = solution.doppler[index, station]
            # Missing data are warned of elsewhere, unless they are excluded.
            has_data = doppler.flag != Flag.NO_DATA
            found.append(((station,), "doppler", doppler.time_s[has_data], doppler.flag[has_data]))
        for stations, table, time_s, flags in found:
            series = Series(table, source, tuple(job.stations[number].id for number in stations))
            counts[series].update(map(str, flags[is_listed(job, index, stations, time_s, flags)]))
    return counts


def _of_baseline(solution: Solution, index: int, baseline: int) -> Iterator[tuple[str, Array, Flags]]:
    schedule = solution.schedule
    key = index, baseline
    yield "group_delay", solution.group[key].time_s, solution.group[key].flag
    yield "phase_delay", solution.phase[key].time_s, solution.phase[key].flag
    if schedule.scans_of("reference"):
        yield "delta_dor", np.array([schedule.scans[index].middle_s]), np.array([solution.delta_dor[key].flag], object)
    if referenced := solution.referenced.get(key):
        rows = referenced.delays
        if schedule.companion_of(index) is None:
            is_asked = np.full(rows.flag.size, has_quasar_in_reach(schedule, index))
        else:  # two craft in one beam need not be observed for equally long
            is_asked = rows.flag != Flag.NO_REFERENCE
        yield "referenced_phase_delay", rows.time_s[is_asked], rows.flag[is_asked]
    if schedule.scans[index].source in schedule.other_bands:
        group = solution.group[key]
        kinds = solution.ionosphere_free.get(key)
        flags = kinds["group"].flag if kinds else np.full(group.flag.size, Flag.NO_DATA, object)
        yield "ionosphere_free_delay", group.time_s, flags


def _is_poor(flags: Counter[str]) -> bool:
    return flags.total() - flags[""] > _FLAGGED_SHARE * flags.total()


def _causes(flags: Counter[str]) -> str:
    return ", ".join(flag for flag, _ in flags.most_common() if flag)


def flag_warnings(counts: dict[Series, Counter[str]]) -> Iterator[PassWarning]:
    """A table that only repeats the losses of the group or phase delays gets no warning of its own."""
    said = []
    for (_, source, stations), group in ((key, n) for key, n in counts.items() if key.table == "group_delay"):
        phase = counts[Series("phase_delay", source, stations)]
        if tables := GROUP_TABLES * _is_poor(group) + PHASE_TABLES * _is_poor(phase):
            both = group + phase
            text = f"{source} on {'-'.join(stations)}: {both.total() - both['']} of {both.total()} rows are flagged"
            said.append(PassWarning(f"{text}: {_causes(both)}.", stations, source, tables, is_baseline=True))
    yield from said
    for (table, source, stations), flags in counts.items():
        if table in _WORDS and _is_poor(flags) and not any(one.touches(table, stations, source) for one in said):
            place = f"{source} {'on' if len(stations) > 1 else 'at'} {'-'.join(stations)}"
            text = f"{place}: {flags.total() - flags['']} of {flags.total()} {_WORDS[table]} rows are flagged"
            yield PassWarning(f"{text}: {_causes(flags)}.", stations, source, (table,), is_baseline=True)
