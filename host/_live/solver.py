"""The live tables: the batch pipeline, run on the last stretch of each scan as its slices come in."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from ...pipeline._calibration import ModeCalibration
from ...pipeline._common import Channels
from ...pipeline._quasar import Fringes
from ...pipeline._spacecraft import GroupDelays, Integrations, LivePhase, integrations, steady, unwrap_carrier
from .._correlator import Slice
from .._results import GROUP_COLUMNS, PHASE_COLUMNS, BaselineScan, Block, Rows, calibrate_modes, calibrator_scans
from .._schema import Job
from .._store import Sums, merge, tones_of, visibilities_of

LIVE_PHASE, LIVE_GROUP = "live_phase_delay.csv", "live_group_delay.csv"
_WINDOW_S = 40.0  # of past data, for the ladder and the noise levels


class LiveSolver:
    def __init__(self, job: Job, folder: Path) -> None:
        self._job, self._folder, self._calibrators = job, folder, calibrator_scans(job)
        self._slices: list[tuple[Slice, Sums]] = []
        self._channels: dict[int, Channels] = {}  # by scan
        self._fringes: dict[int, dict[int, Fringes]] = defaultdict(dict)  # by baseline, then scan
        self._modes: dict[int, list[ModeCalibration]] = defaultdict(list)  # by baseline
        self._poor_models: set[str] = set()  # the spacecraft whose signal has refuted theirs
        self._phases: dict[tuple[str, int], LivePhase] = defaultdict(LivePhase)
        for name, columns in ((LIVE_PHASE, PHASE_COLUMNS), (LIVE_GROUP, GROUP_COLUMNS)):
            (folder / name).write_text(",".join(columns) + "\n")

    def _append(self, name: str, lines: Block) -> None:
        """In one write, so that a reader sees whole rows."""
        with (self._folder / name).open("ab", buffering=0) as file:
            file.write("".join(f"{line}\n" for line in lines).encode())

    def add(self, work: Slice, sums: Sums) -> None:
        scan = work.scan
        # A station that turns up late may cut the band into other channels.
        if work.first_dump == 0 or scan.channels != self._channels[scan.index]:
            self._slices, self._channels[scan.index] = [], scan.channels
        is_last = work.first_dump + work.dumps == scan.dumps
        if scan.craft:
            keep_s = _WINDOW_S + 2 * max(
                self._job.processing.group_integration_s, self._job.processing.phase_integration_s
            )
            self._slices = [own for own in self._slices if own[0].end_s > work.end_s - keep_s] + [(work, sums)]
            self._solve_spacecraft(work, is_last)
        elif scan.index in self._calibrators:
            self._slices.append((work, sums))
            if is_last:
                self._calibrate(work)

    def _calibrate(self, work: Slice) -> None:
        scan, sums = work.scan, merge([own for _, own in self._slices])
        for baseline, pair in enumerate(self._job.baselines):
            visibilities = visibilities_of(sums, baseline, pair, self._slices[0][0].begin_s, scan.dump_s, scan.channels)
            own = BaselineScan(self._job, scan.index, baseline, scan.model, scan.channels)
            self._fringes[baseline][scan.index] = own.fringes(visibilities)
            self._modes[baseline] = calibrate_modes(self._job, self._fringes[baseline], self._channels)

    def _complete(self, work: Slice, integration_s: float, is_last: bool) -> tuple[Integrations, int]:
        """The integrations that lie within the window, and how many of them were complete before this slice."""
        time_s, edge_s = integrations(self._job.scans[work.scan.index].duration_s, integration_s)
        first = int(np.searchsorted(edge_s, self._slices[0][0].begin_s - 1e-6))
        before, now = (
            int(np.searchsorted(edge_s[1:], t + 1e-6)) for t in (work.begin_s, np.inf if is_last else work.end_s)
        )
        return Integrations(time_s[first:now], edge_s[first : now + 1]), max(before - first, 0)

    def _solve_spacecraft(self, work: Slice, is_last: bool) -> None:
        job, scan, first_s = self._job, work.scan, self._slices[0][0].begin_s
        craft, sums = work.tracked[0], merge([own for _, own in self._slices])
        tones = tones_of(sums, scan.dump_s, craft.nominal_hz, craft.lines, first_s)
        steadied = steady(tones)
        group_rows, old_groups = self._complete(work, job.processing.group_integration_s, is_last)
        phase_rows, old_phases = self._complete(work, job.processing.phase_integration_s, is_last)
        for baseline in range(len(job.baselines)):
            own = BaselineScan(job, scan.index, baseline, scan.model, scan.channels)
            own, live = own.for_tones(tones, self._modes[baseline]), self._phases[craft.name, baseline]
            if group_rows.time_s.size > old_groups:
                group = self._checked(craft.name, own.group(own.phases(tones, steadied, group_rows, first_s)))
                new = GroupDelays._make(column[old_groups:] for column in group)
                self._append(LIVE_GROUP, Rows(job, scan.model, scan.index, baseline, new.time_s).group(new))
                live.add_groups(new, own.start_s)
            if phase_rows.time_s.size > old_phases:
                carrier = unwrap_carrier(own.phases(tones, steadied, phase_rows, first_s), own.calibration, own.start_s)
                live.add_phases(carrier, old_phases, own.start_s)
            if (due := live.take(everything=is_last)) is not None:
                self._append(LIVE_PHASE, Rows(job, scan.model, scan.index, baseline, due.time_s).phase(due))

    def _checked(self, source: str, group: GroupDelays) -> GroupDelays:
        if group.refutes_model.any():
            self._poor_models.add(source)
        return group.without_model() if source in self._poor_models else group
