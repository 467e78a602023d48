"""The live tables: the pass is solved on the last stretch of each scan, as its slices come in."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...pipeline._common import Channels, Tones, Visibilities, rows_of
from ...pipeline._model import ScanModel
from ...pipeline._solve import Learnt, Solution, solve_pass
from ...pipeline._spacecraft import LivePhase
from .._correlator import ScanPlan, Slice
from .._job import Job, exclusions, pass_schedule
from .._products import GROUP_COLUMNS, PHASE_COLUMNS, Block, Rows
from .._store import Excluder, Sums, merge, tones_of, visibilities_of

LIVE_PHASE, LIVE_GROUP = "live_phase_delay.csv", "live_group_delay.csv"
_WINDOW_S = 40.0  # of past data, for the ladder and the noise levels


class _Stretch:
    """Consecutive slices of one scan, as the `Correlation` of a live run."""

    def __init__(self, baselines: list[tuple[int, int]], slices: Sequence[tuple[Slice, Sums]]) -> None:
        works, sums = zip(*slices)
        self._baselines, self._sums = baselines, merge(sums)
        self._scan: ScanPlan = works[-1].scan
        self._first_s: float = works[0].begin_s

    def holds(self, index: int) -> bool:
        return index == self._scan.index

    def model(self, index: int) -> ScanModel:
        return self._scan.model

    def channels(self, index: int) -> Channels:
        return self._scan.channels

    def visibilities(self, index: int, baseline: int) -> Visibilities:
        scan, pair = self._scan, self._baselines[baseline]
        return visibilities_of(self._sums, baseline, pair, self._first_s, scan.dump_s, scan.channels)

    def pieces(self, index: int, overlap_s: float) -> list[Tones]:
        craft = self._scan.craft
        assert craft
        return [tones_of(self._sums, self._scan.dump_s, craft.nominal_hz, craft.lines, self._first_s)]


class LiveSolver:
    def __init__(self, job: Job, folder: Path) -> None:
        self._job, self._schedule, self._folder = job, pass_schedule(job), folder
        self._learnt = Learnt()
        self._slices: list[tuple[Slice, Sums]] = []
        self._phases: dict[tuple[str, int], LivePhase] = defaultdict(LivePhase)  # by source and baseline
        self._group_done_s = self._phase_done_s = -np.inf  # the time of the scan's last row so far
        for name, columns in ((LIVE_PHASE, PHASE_COLUMNS), (LIVE_GROUP, GROUP_COLUMNS)):
            (folder / name).write_text(",".join(columns) + "\n", newline="")

    def add(self, work: Slice, sums: Sums) -> None:
        scan, schedule = work.scan, self._schedule
        lines = scan.craft.lines if scan.craft else []
        excluder = Excluder(exclusions(self._job, scan.index), schedule.baselines, lines, scan.dump_s)
        sums = excluder.without(sums, work.begin_s + (np.arange(work.dumps) + 0.5) * scan.dump_s)
        if work.first_dump == 0:
            self._slices, self._group_done_s, self._phase_done_s = [], -np.inf, -np.inf
        # A station that turns up late may cut the band into other channels.
        self._slices = [(own, its_sums) for own, its_sums in self._slices if own.scan.channels == scan.channels]
        is_last = work.first_dump + work.dumps == scan.dumps
        if scan.craft:
            keep_s = _WINDOW_S + 2 * max(schedule.group_integration_s, schedule.phase_integration_s)
            self._slices = [(own, its_sums) for own, its_sums in self._slices if own.end_s > work.end_s - keep_s]
            self._slices.append((work, sums))
            self._publish(self._solve(), scan.index, is_last)
        else:
            self._slices.append((work, sums))
            if is_last:
                self._solve()

    def _solve(self) -> Solution:
        return solve_pass(self._schedule, _Stretch(self._schedule.baselines, self._slices), self._learnt)

    def _publish(self, solution: Solution, index: int, is_last: bool) -> None:
        """The rows that are new. Phase delays go by the real-time rule, since the arc's end is not known."""
        scan, model = self._schedule.scans[index], solution.models[index]
        group_done_s, phase_done_s = self._group_done_s, self._phase_done_s
        for baseline in self._job.baselines_in(index):
            live = self._phases[scan.source, baseline]
            if (group := solution.group.get((index, baseline))) and group.time_s[-1] > group_done_s:
                new = rows_of(group, group.time_s > group_done_s)
                self._append(LIVE_GROUP, Rows(self._job, model, index, baseline, new.time_s).group(new))
                live.add_groups(new, scan.start_s)
                self._group_done_s = group.time_s[-1]
            if carrier := solution.carrier.get((index, baseline)):
                live.add_phases(carrier, int((carrier.time_s <= phase_done_s).sum()), scan.start_s)
                self._phase_done_s = carrier.time_s[-1]
            if due := live.take(everything=is_last):
                self._append(LIVE_PHASE, Rows(self._job, model, index, baseline, due.time_s).phase(due))

    def _append(self, name: str, lines: Block) -> None:
        """In one write, so that a reader sees whole rows."""
        with (self._folder / name).open("ab", buffering=0) as file:
            file.write("".join(f"{line}\n" for line in lines if line).encode())
