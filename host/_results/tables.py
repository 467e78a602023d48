"""The CSV tables. Numbers are printed so that they read back exactly."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from ...pipeline._common import Array, Flag
from ...pipeline._model import ScanModel
from ...pipeline._navigation import Closure, closure
from ...pipeline._spacecraft import GroupDelays, PhaseDelays
from .._folder import whole_file
from .._schema import Job
from .._text import text_cell
from .._time import format_utc
from .schedule import middle_s
from .solution import Solution

COMMON = ("time_utc", "source", "station_a", "station_b", "delay_s", "residual_s", "sigma_s", "snr", "flag")
GROUP_COLUMNS = (*COMMON, "calibration_sigma_s", "settled_by")
PHASE_COLUMNS = (*COMMON, "arc", "bias_sigma_s")
Block = list[str]  # lines of one baseline in one scan


def tags_ns(job: Job, index: int, time_s: Array) -> np.ndarray:
    """The whole microseconds nearest to times in a scan."""
    return np.asarray((job.scans[index].start_ns + np.rint(time_s * 1e9).astype(np.int64) + 500) // 1000 * 1000)


def _lines(*columns: Any) -> Block:
    """A column is an array, a list of cells, or one cell for all rows."""
    rows = len(columns[0])
    cells = [
        [column] * rows
        if isinstance(column, str)
        else map(str, column if isinstance(column, list) else column.tolist())
        for column in columns
    ]
    return list(map(",".join, zip(*cells)))


def _short(values: Any) -> list[str]:
    return [f"{value:.6g}" for value in np.asarray(values).tolist()]


class Rows:
    """Makes the lines of one baseline in one scan."""

    def __init__(self, job: Job, model: ScanModel, index: int, baseline: int, time_s: Array) -> None:
        a, b = job.baselines[baseline]
        tag_ns = tags_ns(job, index, time_s)
        self._times = format_utc(tag_ns)
        self._names = ",".join(
            map(text_cell, (job.source_of(job.scans[index]).name, job.stations[a].id, job.stations[b].id))
        )
        self._model_s = model.baseline_delay_s(a, b, (tag_ns - job.scans[index].start_ns) / 1e9)

    def lines(self, residual_s: Any, sigma_s: Any, snr: Any, flags: Any, *more: Any) -> Block:
        delay_s = self._model_s + residual_s
        return _lines(self._times, self._names, delay_s, residual_s, _short(sigma_s), _short(snr), flags, *more)

    def group(self, group: GroupDelays) -> Block:
        more = _short(group.calibration_sigma_s), group.settled_by
        return self.lines(group.residual_s, group.sigma_s, group.snr, group.flag, *more)

    def phase(self, phase: PhaseDelays, *more: str) -> Block:
        return self.lines(
            phase.residual_s,
            phase.sigma_s,
            phase.snr,
            phase.flag,
            phase.arc,
            _short(phase.bias_sigma_s),
            *more,
        )


def by_time(blocks: Iterable[Block]) -> Block:
    """Interleave blocks that share their time tags."""
    return [line for lines in zip(*blocks) for line in lines]


def write_table(path: Path, columns: Sequence[str], blocks: Iterable[Block]) -> None:
    with whole_file(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(columns) + "\n")
        for block in filter(None, blocks):
            file.write("\n".join(block) + "\n")


def write_tables(solution: Solution, folder: Path) -> None:
    job, baselines = solution.job, range(len(solution.job.baselines))

    def rows(index: int, baseline: int, time_s: Array) -> Rows:
        return Rows(job, solution.models[index], index, baseline, time_s)

    def spacecraft(block: Callable[[int, int], Iterable[Block]]) -> Iterator[Block]:
        for index in solution.scans_of("spacecraft"):
            yield by_time(part for baseline in baselines for part in block(index, baseline))

    def group(index: int, baseline: int) -> list[Block]:
        delays = solution.group[index, baseline]
        return [rows(index, baseline, delays.time_s).group(delays)]

    def phase(index: int, baseline: int) -> list[Block]:
        delays = solution.phase[index, baseline]
        return [rows(index, baseline, delays.time_s).phase(delays)]

    def tones(index: int, baseline: int) -> list[Block]:
        own, lines = (
            rows(index, baseline, solution.phase[index, baseline].time_s),
            solution.lines[index, baseline],
        )
        return [own.phase(delays, f"{line.kind},{line.offset_hz!r},{line.channel}") for line, delays in lines.items()]

    def delta(index: int, baseline: int) -> list[Block]:
        values = [[value] for value in solution.delta_dor[index, baseline][:5]]
        return [rows(index, baseline, np.array([middle_s(job, index)])).lines(*values)]

    quasars = solution.scans_of("calibrator", "reference")
    fringes = (_fringe_lines(solution, index, baseline) for index in quasars for baseline in baselines)
    write_table(folder / "fringes.csv", (*COMMON, "channel", "rate", "method"), fringes)
    write_table(folder / "group_delay.csv", GROUP_COLUMNS, spacecraft(group))
    write_table(folder / "phase_delay.csv", PHASE_COLUMNS, spacecraft(phase))
    write_table(folder / "tone_phase_delay.csv", (*PHASE_COLUMNS, "line", "offset_hz", "channel"), spacecraft(tones))
    write_table(folder / "delta_dor.csv", (*COMMON, "reference_residual_s"), spacecraft(delta))
    columns = (
        "time_utc",
        "source",
        "station_a",
        "station_b",
        "station_c",
        "kind",
        "closure_s",
        "sigma_s",
        "flag",
    )
    write_table(folder / "closure.csv", columns, _closure_lines(solution))


def _fringe_lines(solution: Solution, index: int, baseline: int) -> Block:
    fringes, whole = solution.fringes[index, baseline], solution.raw[index, baseline]
    own, time_s = fringes.own, middle_s(solution.job, index)
    flags = [*np.where(fringes.detected, "", np.where(fringes.has_data, Flag.NO_FRINGE, Flag.NO_DATA)), whole.flag]
    blank = np.where(np.array(flags) == "", 0, np.nan)
    rate = np.append(own.rate, whole.rate) + blank
    residual_s = np.append(own.delay_s, whole.delay_s) + rate * (time_s - own.time_s)
    methods = ["single_band"] * own.rate.size + ["synthesis" if whole.synthesised else "single_band"]
    return Rows(solution.job, solution.models[index], index, baseline, np.full(rate.size, time_s)).lines(
        residual_s,
        np.append(own.delay_sigma_s, whole.sigma_s) + blank,
        np.append(own.snr, whole.snr),
        flags,
        [*map(str, range(own.rate.size)), "all"],
        rate,
        methods,
    )


def closures(solution: Solution, index: int, triangle: tuple[int, int, int]) -> dict[str, Closure]:
    a, b, c = triangle
    sides = [solution.job.baselines.index(side) for side in ((a, b), (b, c), (a, c))]
    return {
        "group": closure(*(solution.group[index, side] for side in sides)),
        "phase": closure(*(solution.phase[index, side] for side in sides)),
    }


def _closure_lines(solution: Solution) -> Iterator[Block]:
    job = solution.job
    for index in solution.scans_of("spacecraft"):
        for triangle in combinations(range(len(job.stations)), 3):
            names = ",".join(
                map(text_cell, [job.source_of(job.scans[index]).name, *(job.stations[s].id for s in triangle)])
            )
            for kind, found in closures(solution, index, triangle).items():
                times = format_utc(tags_ns(job, index, found.time_s))
                yield _lines(times, names, kind, found.closure_s, _short(found.sigma_s), found.flag)
