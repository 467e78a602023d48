"""The CSV tables. docs/outputs.md describes their columns."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from ...pipeline._common import Array, is_good, rows_of
from ...pipeline._measurement import RawFringes
from ...pipeline._observables import Key, Solution
from .._base import RESULT_TABLES, whole_file
from .._formats import format_utc, text_cell
from .._job import Job
from .phase_cal import phase_cal_lines
from .rows import (
    Block,
    Rows,
    csv_lines,
    doppler_lines,
    is_listed,
    only,
    short,
    tags_ns,
)

_PART_ROWS = 4096  # of a scan are turned into text at once


def _parts(rows: int) -> list[slice]:
    return [slice(first, first + _PART_ROWS) for first in range(0, rows, _PART_ROWS)]


def by_time(blocks: Iterable[Block]) -> Block:
    """Interleave blocks that share their time tags."""
    return [line for lines in zip(*blocks) for line in lines]


def write_table(path: Path, columns: Sequence[str], blocks: Iterable[Block]) -> None:
    with whole_file(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(columns) + "\n")
        for block in blocks:
            if text := "\n".join(filter(None, block)):
                file.write(text + "\n")


def write_tables(job: Job, solution: Solution, folder: Path) -> None:
    schedule = solution.schedule

    def rows(index: int, baseline: int, time_s: Array) -> Rows:
        return Rows(job, solution.models[index], index, baseline, time_s)

    def spacecraft(block: Callable[[int, int, slice], Iterable[Block]], series: Mapping[Key, Any]) -> Iterator[Block]:
        """Of the scans that are in `series`, which has their rows."""
        for index in schedule.scans_of("spacecraft"):
            baselines = job.baselines_in(index)
            first = series.get((index, baselines[0])) if baselines else None
            for part in _parts(np.size(first.flag) if first else 0):
                yield by_time(lines for baseline in baselines for lines in block(index, baseline, part))

    def group(index: int, baseline: int, part: slice) -> list[Block]:
        delays = rows_of(solution.group[index, baseline], part)
        return [rows(index, baseline, delays.time_s).group(delays)]

    def phase(index: int, baseline: int, part: slice) -> list[Block]:
        delays = rows_of(solution.phase[index, baseline], part)
        return [rows(index, baseline, delays.time_s).phase(delays)]

    def tones(index: int, baseline: int, part: slice) -> list[Block]:
        of_scan = rows(index, baseline, solution.phase[index, baseline].time_s[part])
        return [
            of_scan.phase(rows_of(delays, part), f"{line.kind},{line.offset_hz!r},{line.channel}")
            for line, delays in solution.lines[index, baseline].items()
        ]

    def referenced(index: int, baseline: int, part: slice) -> list[Block]:
        found = solution.referenced[index, baseline]
        return [
            rows(index, baseline, found.delays.time_s[part]).referenced(rows_of(found.delays, part), found.reference)
        ]

    def delta(index: int, baseline: int, part: slice) -> list[Block]:
        found = solution.delta_dor[index, baseline]
        of_scan = rows(index, baseline, np.array([schedule.scans[index].middle_s]))
        budget = found.budget
        totals_s = short([budget.random_s, budget.systematic_s] if budget else [np.nan, np.nan])
        more = [found.reference_residual_s], *totals_s, [found.modulus_s], short([found.undetected_s])
        return [of_scan.lines([found.residual_s], [found.sigma_s], [found.snr], [found.flag], *more)]

    quasars = schedule.scans_of("calibrator", "reference")
    fringes = (
        _fringe_lines(job, solution, index, b, raw)
        for index in quasars
        for b in job.baselines_in(index)
        for raw in solution.raw[index, b]
    )
    delays = {key: of_scan.delays for key, of_scan in solution.referenced.items()}
    blocks: dict[str, Iterable[Block]] = {
        "fringes": fringes,
        "group_delay": spacecraft(group, solution.group),
        "phase_delay": spacecraft(phase, solution.phase),
        "tone_phase_delay": spacecraft(tones, solution.phase),
        "delta_dor": spacecraft(delta, solution.delta_dor),
        "referenced_phase_delay": spacecraft(referenced, delays),
        "doppler": _doppler_lines(job, solution),
        "closure": _closure_lines(job, solution),
    }
    if any(station.phase_cal_hz for station in job.stations):
        blocks["phase_cal"] = (
            block for key, found in solution.phase_cal.items() for block in phase_cal_lines(job, *key, found)
        )
    if schedule.other_bands:
        blocks["ionosphere_free_delay"] = _ionosphere_free_lines(job, solution)
    for name, of_table in blocks.items():
        write_table(folder / f"{name}.csv", RESULT_TABLES[name].columns, of_table)


def _fringe_lines(job: Job, solution: Solution, index: int, baseline: int, raw: RawFringes) -> Block:
    """A line for each channel of a band, and one for all."""
    each = raw.fringes.separate
    whole = raw.delay
    band = raw.band
    time_s = solution.schedule.scans[index].middle_s
    channels = np.flatnonzero(band).tolist()
    flags = np.append(raw.fringes.flags[band], whole.flag)
    blank = np.where(is_good(flags), 0, np.nan)
    return Rows(job, solution.models[index], index, baseline, np.full(flags.size, time_s)).lines(
        np.append(each.delay_at(time_s)[band], whole.delay_at(time_s)) + blank,
        np.append(each.delay_sigma_s[band], whole.sigma_s) + blank,
        np.append(each.snr[band], whole.snr),
        flags,
        [*map(str, channels), "all"],
        np.append(each.rate[band], whole.rate) + blank,
        ["single_band"] * len(channels) + ["synthesis" if whole.synthesised else "single_band"],
        raw.name,
    )


def _doppler_lines(job: Job, solution: Solution) -> Iterator[Block]:
    for index in solution.schedule.scans_of("spacecraft"):
        by_station = {station: solution.doppler[index, station] for station in job.stays[index]}
        for part in _parts(max(doppler.flag.size for doppler in by_station.values())):
            yield by_time(doppler_lines(job, index, n, rows_of(doppler, part)) for n, doppler in by_station.items())


def _ionosphere_free_lines(job: Job, solution: Solution) -> Iterator[Block]:
    schedule = solution.schedule
    for (index, baseline), kinds in solution.ionosphere_free.items():
        other = text_cell(schedule.other_bands[schedule.scans[index].source])
        for kind, delays in kinds.items():
            more = other, kind, delays.tec_tecu, short(delays.tec_sigma_tecu), delays.modulus_s
            yield Rows(job, solution.models[index], index, baseline, delays.time_s).series(
                delays.residual_s, delays.sigma_s, delays.snr, delays.flag, *more
            )


def _closure_lines(job: Job, solution: Solution) -> Iterator[Block]:
    for index in solution.schedule.scans_of("spacecraft"):
        for triangle in combinations(job.stays[index], 3):
            names = ",".join(
                map(text_cell, [job.source_of(job.scans[index]).name, *(job.stations[s].id for s in triangle)])
            )
            for kind, found in solution.closures(index, triangle).items():
                times = format_utc(tags_ns(job, index, found.time_s))
                lines = csv_lines(times, names, kind, found.closure_s, short(found.sigma_s), found.flag)
                yield only(is_listed(job, index, triangle, found.time_s, found.flag), lines)
