"""The lines of the CSV tables. Numbers are printed so that they read back exactly."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ...pipeline._common import Array, Flags, Mask, is_good
from ...pipeline._model import ScanModel
from ...pipeline._observables import Doppler, GroupDelays, PhaseDelays, ReferencedDelays
from .._formats import format_utc, text_cell
from .._job import Job, is_excluded

Block = list[str]  # lines of one baseline in one scan; empty ones stand for rows that are left out


def tags_ns(job: Job, index: int, time_s: Array) -> np.ndarray:
    """The whole microseconds nearest to times in a scan."""
    return np.asarray((job.scans[index].instants_ns(time_s) + 500) // 1000 * 1000)


def is_listed(job: Job, index: int, stations: Sequence[int], time_s: Array, flags: Flags) -> Mask:
    """A flagged row is left out if its stations were not meant to be on the source then, or are excluded."""
    stay = job.shared_stay(index, stations)
    if stay is None:
        return np.zeros(time_s.size, bool)
    is_meant = (time_s >= stay.begin_s) & (time_s <= stay.end_s) & ~is_excluded(job, index, stations, time_s)
    return np.asarray(is_good(flags) | is_meant)


def only(listed: Mask, lines: Block) -> Block:
    return lines if listed.all() else [line if wanted else "" for line, wanted in zip(lines, listed.tolist())]


def csv_lines(*columns: Any) -> Block:
    """A column is an array, a list of cells, or one cell for all rows."""
    rows = len(columns[0])
    cells = [
        [column] * rows
        if isinstance(column, str)
        else map(str, column if isinstance(column, list) else column.tolist())
        for column in columns
    ]
    return list(map(",".join, zip(*cells)))


def short(values: Any) -> list[str]:
    return [f"{value:.6g}" for value in np.asarray(values).tolist()]


def doppler_lines(job: Job, index: int, station: int, doppler: Doppler) -> Block:
    names = ",".join(map(text_cell, (job.source_of(job.scans[index]).name, job.stations[station].id)))
    times = format_utc(tags_ns(job, index, doppler.reading_s))
    lines = csv_lines(times, names, doppler.frequency_hz, short(doppler.sigma_hz), doppler.flag)
    return only(is_listed(job, index, [station], doppler.time_s, doppler.flag), lines)


class Rows:
    """Makes the lines of one baseline in one scan."""

    def __init__(self, job: Job, model: ScanModel, index: int, baseline: int, time_s: Array) -> None:
        a, b = job.baselines[baseline]
        tag_ns = tags_ns(job, index, time_s)
        self._is_listed = partial(is_listed, job, index, (a, b), time_s)
        self._times = format_utc(tag_ns)
        self._names = ",".join(
            map(text_cell, (job.source_of(job.scans[index]).name, job.stations[a].id, job.stations[b].id))
        )
        self._model_s = model.baseline_delay_s(a, b, (tag_ns - job.scans[index].start_ns) / 1e9)

    def lines(self, residual_s: Any, sigma_s: Any, snr: Any, flags: Any, *more: Any) -> Block:
        delay_s = self._model_s + residual_s
        return csv_lines(self._times, self._names, delay_s, residual_s, short(sigma_s), short(snr), flags, *more)

    def series(self, residual_s: Array, sigma_s: Array, snr: Array, flags: Flags, *more: Any) -> Block:
        """Of rows that run through the scan."""
        return only(self._is_listed(flags), self.lines(residual_s, sigma_s, snr, flags, *more))

    def group(self, group: GroupDelays) -> Block:
        more = short(group.calibration_sigma_s), group.settled_by, group.modulus_s, short(group.undetected_s)
        return self.series(group.residual_s, group.sigma_s, group.snr, group.flag, *more)

    def phase(self, phase: PhaseDelays, *more: str) -> Block:
        return self.series(
            phase.residual_s,
            phase.sigma_s,
            phase.snr,
            phase.flag,
            phase.arc,
            short(phase.bias_sigma_s),
            *more,
            phase.modulus_s,
            short(phase.undetected_s),
        )

    def referenced(self, delays: ReferencedDelays, reference: str) -> Block:
        more = text_cell(reference), delays.arc, short(delays.bias_sigma_s), np.where(delays.is_fixed, "fixed", "float")
        return self.series(delays.residual_s, delays.sigma_s, delays.snr, delays.flag, *more, delays.modulus_s)
