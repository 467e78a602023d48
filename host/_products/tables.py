"""The CSV tables. docs/outputs.md describes their columns."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from ...pipeline._common import Array, is_good
from ...pipeline._solve import Solution
from .._base import whole_file
from .._formats import format_utc, text_cell
from .._job import Job
from .rows import COMMON, GROUP_COLUMNS, PHASE_COLUMNS, Block, Rows, csv_lines, short, tags_ns

_CLOSURE_COLUMNS = ("time_utc", "source", "station_a", "station_b", "station_c", "kind", "closure_s", "sigma_s", "flag")


def by_time(blocks: Iterable[Block]) -> Block:
    """Interleave blocks that share their time tags."""
    return [line for lines in zip(*blocks) for line in lines]


def write_table(path: Path, columns: Sequence[str], blocks: Iterable[Block]) -> None:
    with whole_file(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(columns) + "\n")
        for block in filter(None, blocks):
            file.write("\n".join(block) + "\n")


def write_tables(job: Job, solution: Solution, folder: Path) -> None:
    schedule, baselines = solution.schedule, range(len(job.baselines))

    def rows(index: int, baseline: int, time_s: Array) -> Rows:
        return Rows(job, solution.models[index], index, baseline, time_s)

    def spacecraft(block: Callable[[int, int], Iterable[Block]]) -> Iterator[Block]:
        for index in schedule.scans_of("spacecraft"):
            yield by_time(part for baseline in baselines for part in block(index, baseline))

    def group(index: int, baseline: int) -> list[Block]:
        delays = solution.group[index, baseline]
        return [rows(index, baseline, delays.time_s).group(delays)]

    def phase(index: int, baseline: int) -> list[Block]:
        delays = solution.phase[index, baseline]
        return [rows(index, baseline, delays.time_s).phase(delays)]

    def tones(index: int, baseline: int) -> list[Block]:
        own, lines = rows(index, baseline, solution.phase[index, baseline].time_s), solution.lines[index, baseline]
        return [own.phase(delays, f"{line.kind},{line.offset_hz!r},{line.channel}") for line, delays in lines.items()]

    def delta(index: int, baseline: int) -> list[Block]:
        found, own = (
            solution.delta_dor[index, baseline],
            rows(index, baseline, np.array([schedule.scans[index].middle_s])),
        )
        return [own.lines([found.residual_s], [found.sigma_s], [found.snr], [found.flag], [found.reference_residual_s])]

    quasars = schedule.scans_of("calibrator", "reference")
    fringes = (_fringe_lines(job, solution, index, baseline) for index in quasars for baseline in baselines)
    write_table(folder / "fringes.csv", (*COMMON, "channel", "rate", "method"), fringes)
    write_table(folder / "group_delay.csv", GROUP_COLUMNS, spacecraft(group))
    write_table(folder / "phase_delay.csv", PHASE_COLUMNS, spacecraft(phase))
    write_table(folder / "tone_phase_delay.csv", (*PHASE_COLUMNS, "line", "offset_hz", "channel"), spacecraft(tones))
    write_table(folder / "delta_dor.csv", (*COMMON, "reference_residual_s"), spacecraft(delta))
    write_table(folder / "closure.csv", _CLOSURE_COLUMNS, _closure_lines(job, solution))


def _fringe_lines(job: Job, solution: Solution, index: int, baseline: int) -> Block:
    """A line for each channel, and one for all."""
    fringes, whole = solution.fringes[index, baseline], solution.raw[index, baseline]
    own, time_s = fringes.own, solution.schedule.scans[index].middle_s
    channels = own.rate.size
    flags = np.append(fringes.flags, whole.flag)
    blank = np.where(is_good(flags), 0, np.nan)
    return Rows(job, solution.models[index], index, baseline, np.full(channels + 1, time_s)).lines(
        np.append(own.delay_at(time_s), whole.delay_at(time_s)) + blank,
        np.append(own.delay_sigma_s, whole.sigma_s) + blank,
        np.append(own.snr, whole.snr),
        flags,
        [*map(str, range(channels)), "all"],
        np.append(own.rate, whole.rate) + blank,
        ["single_band"] * channels + ["synthesis" if whole.synthesised else "single_band"],
    )


def _closure_lines(job: Job, solution: Solution) -> Iterator[Block]:
    for index in solution.schedule.scans_of("spacecraft"):
        for triangle in combinations(range(len(job.stations)), 3):
            names = ",".join(
                map(text_cell, [job.source_of(job.scans[index]).name, *(job.stations[s].id for s in triangle)])
            )
            for kind, found in solution.closures(index, triangle).items():
                times = format_utc(tags_ns(job, index, found.time_s))
                yield csv_lines(times, names, kind, found.closure_s, short(found.sigma_s), found.flag)
