"""The phase-cal tones in the results: their table, their figure, and what the summary says of them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...pipeline._common import is_good, wrap
from ...pipeline._measurement import CombRows
from ...pipeline._observables import Solution
from .._formats import format_utc, text_cell
from .._job import Job
from .chart import Chart
from .panels import COLOURS, Plot, colour, spread
from .rows import Block, csv_lines, is_listed, only, short, tags_ns

_PART_ROWS = 512  # are turned into text at once


def phase_cal_lines(job: Job, index: int, station: int, rows: CombRows) -> Iterator[Block]:
    name = text_cell(job.stations[station].id)
    tones = [f"{name},{channel},{hz!r}" for channel, hz in zip(rows.channel.tolist(), rows.sky_hz.tolist())]
    for first in range(0, rows.time_s.size, _PART_ROWS):
        part = slice(first, first + _PART_ROWS)
        time_s = rows.time_s[part]
        times = [time for time in format_utc(tags_ns(job, index, time_s)) for _ in tones]
        numbers = (
            short(column[:, part].T.ravel()) for column in (rows.phase_cycles, rows.sigma_cycles, rows.amplitude)
        )
        flags = rows.flag[:, part].T.ravel()
        lines = csv_lines(times, tones * time_s.size, *numbers, flags)
        yield only(is_listed(job, index, [station], np.repeat(time_s, len(tones)), flags), lines)


def phase_cal_summary(job: Job, solution: Solution) -> list[dict[str, Any]]:
    entries = []
    for number, station in enumerate(job.stations):
        if station.phase_cal_hz:
            scans = [rows for (_, at), rows in solution.phase_cal.items() if at == number]
            good = np.concatenate([np.zeros(0), *(rows.amplitude[is_good(rows.flag)] for rows in scans)])
            entries.append(
                {
                    "station": station.id,
                    "rows": sum(rows.flag.size for rows in scans),
                    "good_rows": good.size,
                    "amplitude": float(np.median(good)) if good.size else None,
                }
            )
    return entries


def phase_cal_notes(job: Job, solution: Solution) -> Iterator[str]:
    for entry in phase_cal_summary(job, solution):
        if not entry["rows"]:
            yield f"No multiple of phase_cal_hz lies in a channel of {entry['station']}, so its phase-cal is not used."
        elif entry["good_rows"] < entry["rows"] / 20:
            yield f"The phase-cal tones of {entry['station']} are absent or weak; the quasars calibrate it."


def phase_cal_figure(job: Job, solution: Solution) -> Iterator[Plot]:
    charts = []
    for station in sorted({station for _, station in solution.phase_cal}):
        series: dict[tuple[int, float], list[Any]] = {}
        for (index, _), rows in (item for item in solution.phase_cal.items() if item[0][1] == station):
            time_s = solution.schedule.scans[index].start_s + rows.time_s
            for tone, cycles in zip(zip(rows.channel.tolist(), rows.sky_hz.tolist()), rows.phase_cycles):
                series.setdefault(tone, []).append(np.array([time_s, cycles])[:, np.isfinite(cycles)])
        joined = {tone: np.hstack(parts) for tone, parts in series.items()}
        best = {tone[0]: tone for tone in sorted(joined, key=lambda tone: joined[tone].size) if joined[tone].size}
        charts.append(Chart(job.stations[station].id, "seconds into the job", "degrees"))
        for number, channel in enumerate(spread(sorted(best), COLOURS)):
            time_s, cycles = joined[best[channel]]
            label = f"{best[channel][1] / 1e6:g} MHz"
            charts[-1].points(time_s, 360 * wrap(cycles - cycles[0]), colour(number), label, size=2.5)
    if charts:
        caption = (
            "One tone of each channel, against its first phase. Slow wander is normal, and is subtracted from the "
            "delays. A step should be among the events."
        )
        yield Plot("phase-cal", "Phase-cal", caption, charts, 3)
