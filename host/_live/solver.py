"""The live tables: the pass is solved on the last stretch of each scan, as its slices come in."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...pipeline._common import Channels, Comb, Tones, Visibilities, rows_of
from ...pipeline._measurement import comb_rows
from ...pipeline._model import ScanModel
from ...pipeline._observables import LiveBeam, LivePhase, PhaseDelays, Solution
from ...pipeline._solve import LiveEstimator
from .._base import RESULT_TABLES
from .._correlator import ScanPlan, Slice
from .._job import Job, exclusions, pass_schedule
from .._products import (
    Block,
    Rows,
    doppler_lines,
    phase_cal_lines,
)
from .._store import PHASE_CAL, Excluder, Sums, combs_of, merge, tones_of, visibilities_of

LIVE_PHASE = "live_phase_delay.csv"
LIVE_GROUP = "live_group_delay.csv"
LIVE_REFERENCED = "live_referenced_phase_delay.csv"
LIVE_DOPPLER = "live_doppler.csv"
LIVE_PHASE_CAL = "live_phase_cal.csv"
_WINDOW_S = 40.0  # of past data, for the ambiguities and the noise levels


class _Stretch:
    """Consecutive slices of one scan, as the `Correlation` of a live run."""

    def __init__(self, baselines: list[tuple[int, int]], slices: Sequence[tuple[Slice, Sums]]) -> None:
        works, sums = zip(*slices)
        self._baselines = baselines
        self._sums = merge(sums)
        self._scan: ScanPlan = works[-1].scan
        self._first_s: float = works[0].begin_s

    def model(self, index: int) -> ScanModel:
        return self._scan.model

    def channels(self, index: int) -> Channels:
        return self._scan.channels

    def visibilities(self, index: int, baseline: int) -> Visibilities:
        scan = self._scan
        pair = self._baselines[baseline]
        return visibilities_of(self._sums, baseline, pair, self._first_s, scan.dump_s, scan.channels, scan.passbands)

    def combs(self, index: int) -> dict[int, Comb]:
        return combs_of(self._sums[PHASE_CAL]) if PHASE_CAL in self._sums else {}

    def pieces(self, index: int, overlap_s: float) -> list[Tones]:
        craft = self._scan.craft
        assert craft
        tones = tones_of(self._sums, self._scan.dump_s, craft.nominal_hz, craft.lines, self._first_s)
        return [tones._replace(passbands=self._scan.passbands)]


@dataclass
class _Running:
    """A scan whose slices are coming in."""

    slices: list[tuple[Slice, Sums]] = field(default_factory=list)
    done_s: dict[str, float] = field(default_factory=lambda: defaultdict(lambda: -np.inf))  # each table's last row


class LiveSolver:
    def __init__(self, job: Job, folder: Path) -> None:
        self._job = job
        self._schedule = pass_schedule(job)
        self._folder = folder
        self._estimator = LiveEstimator(self._schedule)
        self._running: dict[int, _Running] = {}
        self._ended: set[int] = set()
        self._models: dict[int, ScanModel] = {}
        self._phases: dict[tuple[str, int], LivePhase] = defaultdict(LivePhase)  # by source and baseline
        self._beams: dict[tuple[str, str, int], LiveBeam] = defaultdict(LiveBeam)  # by source, reference and baseline
        companions = {index: self._schedule.companion_of(index) for index in self._schedule.scans_of("spacecraft")}
        self._companions = {index: other for index, other in companions.items() if other is not None}
        has_combs = any(station.phase_cal_hz for station in job.stations)
        for name, table in RESULT_TABLES.items():
            if table.is_live and (has_combs or name != "phase_cal"):
                (folder / f"live_{name}.csv").write_text(",".join(table.columns) + "\n", newline="")

    def add(self, work: Slice, sums: Sums) -> None:
        scan = work.scan
        schedule = self._schedule
        running = self._running.setdefault(work.scan.index, _Running())
        lines = scan.craft.lines if scan.craft else []
        excluder = Excluder(exclusions(self._job, scan.index), schedule.baselines, lines, scan.dump_s)
        sums = excluder.without(sums, work.begin_s + (np.arange(work.dumps) + 0.5) * scan.dump_s)
        keep_s = _WINDOW_S + 2 * max(schedule.group_integration_s, schedule.phase_integration_s) if lines else np.inf
        # A station that turns up late may cut the band into other channels.
        running.slices = [
            (step, its_sums)
            for step, its_sums in [*running.slices, (work, sums)]
            if step.scan.channels == scan.channels and step.end_s > work.end_s - keep_s
        ]
        if work.first_dump + work.dumps == scan.dumps:
            self._ended.add(scan.index)
            del self._running[scan.index]
        if scan.phase_cal_hz and scan.index not in self._companions and (scan.craft or scan.index in self._ended):
            self._publish_phase_cal(_Stretch(schedule.baselines, running.slices), work, running.done_s)
        if scan.craft:
            solution = self._estimator.solve_stretch(_Stretch(schedule.baselines, running.slices), scan.index)
            self._models[scan.index] = scan.model
            self._publish_delays(solution, scan.index, running.done_s)
            self._publish_doppler(solution, scan.index, running.done_s)
        elif scan.index in self._ended:
            self._estimator.add_quasar(_Stretch(schedule.baselines, running.slices), scan.index)

    def _publish_delays(self, solution: Solution, index: int, done_s: dict[str, float]) -> None:
        """The rows that are new. Phase delays go by the real-time rule, since the arc's end is not known."""
        scan = self._schedule.scans[index]
        model = solution.models[index]
        group_done_s = done_s[LIVE_GROUP]
        phase_done_s = done_s[LIVE_PHASE]
        for baseline in self._job.baselines_in(index):
            live = self._phases[scan.source, baseline]
            if (group := solution.group.get((index, baseline))) and group.time_s[-1] > group_done_s:
                new = rows_of(group, group.time_s > group_done_s)
                self._append(LIVE_GROUP, Rows(self._job, model, index, baseline, new.time_s).group(new))
                live.add_groups(new, scan.start_s)
                done_s[LIVE_GROUP] = group.time_s[-1]
            if carrier := solution.carrier.get((index, baseline)):
                live.add_phases(carrier, int((carrier.time_s <= phase_done_s).sum()), scan.start_s)
                done_s[LIVE_PHASE] = carrier.time_s[-1]
            if due := live.take(everything=index in self._ended):
                self._append(LIVE_PHASE, Rows(self._job, model, index, baseline, due.time_s).phase(due))
                self._publish_differences(index, baseline, due._replace(time_s=scan.start_s + due.time_s))

    def _publish_differences(self, index: int, baseline: int, due: PhaseDelays) -> None:
        scans = self._schedule.scans
        for craft, other in (pair for pair in self._companions.items() if index in pair):
            if baseline in self._job.baselines_in(craft):
                beam = self._beams[scans[craft].source, scans[other].source, baseline]
                beam.add(due, of_reference=index == other)
                if craft in self._models and (new := beam.take(everything={craft, other} <= self._ended)):
                    rows = Rows(self._job, self._models[craft], craft, baseline, new.time_s - scans[craft].start_s)
                    self._append(LIVE_REFERENCED, rows.referenced(new, scans[other].source))

    def _publish_phase_cal(self, stretch: _Stretch, work: Slice, done_s: dict[str, float]) -> None:
        """The integrations that have been completed. Those of a quasar come at the end of its scan."""
        index = work.scan.index
        integration_s = self._schedule.phase_integration_s
        end_s = np.inf if index in self._ended else (work.end_s + 1e-6) // integration_s * integration_s
        for station, comb in stretch.combs(index).items():
            rows = comb_rows(comb, work.scan.channels, integration_s)
            for lines in phase_cal_lines(self._job, index, station, rows.between(done_s[LIVE_PHASE_CAL], end_s)):
                self._append(LIVE_PHASE_CAL, lines)
        done_s[LIVE_PHASE_CAL] = end_s

    def _publish_doppler(self, solution: Solution, index: int, done_s: dict[str, float]) -> None:
        last_s = done_s[LIVE_DOPPLER]
        for (_, station), doppler in solution.doppler.items():
            # Its tags are middles of whole dumps, counted from the stretch's start, so their last digits vary.
            if (new := rows_of(doppler, doppler.time_s > last_s + 1e-6)).time_s.size:
                self._append(LIVE_DOPPLER, doppler_lines(self._job, index, station, new))
                done_s[LIVE_DOPPLER] = new.time_s[-1]

    def _append(self, name: str, lines: Block) -> None:
        """In one write, so that a reader sees whole rows."""
        with (self._folder / name).open("ab", buffering=0) as file:
            file.write("".join(f"{line}\n" for line in lines if line).encode())
