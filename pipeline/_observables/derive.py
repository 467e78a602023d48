"""From the estimate of each part of a pass to each baseline's rows."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np

from .._common import Array, Flag, concatenated, flag_survivors, is_good
from .._estimation import Estimated, Event, Raised
from .._measurement import SpacecraftScan, join_tones
from .._model import PassSchedule
from .arcs import Arcs, Interval, calibrator_intervals
from .calibrated_rows import CalibratedRows, calibrated_rows
from .calibration import BaselineCalibration, Calibration
from .delta_dor import QuasarDelay, Quasars, quasar_delays, quasars_for
from .phase_delay import ScanPhases
from .referenced import Referencer

Key = tuple[int, int]  # scan and baseline


class Derived:
    """Takes the parts of a pass in order of time, and keeps of each only what the tables need."""

    def __init__(self, schedule: PassSchedule, measured: Mapping[int, SpacecraftScan], *, is_live: bool) -> None:
        self._schedule = schedule
        self._measured = measured
        self._is_live = is_live
        self.arcs: dict[tuple[str, int], Arcs] = defaultdict(Arcs)  # by source and baseline
        self.intervals: dict[tuple[str, int], dict[tuple[int, int], Interval]] = defaultdict(dict)  # likewise
        self.quasars: dict[Key, Quasars] = {}
        self.quasar_delays: dict[Key, list[QuasarDelay]] = defaultdict(list)  # of each band
        self.referencer = Referencer(schedule)
        self.events: list[Event] = []
        self.raised: list[Raised] = []
        self.refuted: set[str] = set()
        self._rest_on_model: set[str] = set()
        self.failures: list[str] = []

    @property
    def doubted(self) -> set[str]:
        """The spacecraft whose model resolved an ambiguity in one part of the pass, and was refuted in another."""
        return self.refuted & self._rest_on_model

    def add_part(self, estimated: Estimated, new: set[int]) -> None:
        """`new` are the part's points that no other part gives rows for."""
        schedule = self._schedule
        calibration = Calibration(estimated)
        points = calibration.observations.points
        self._add_events(estimated.events)
        self.raised += estimated.raised
        self.refuted |= estimated.refuted
        by_model = (number for (_, number), resolution in estimated.resolutions.items() if resolution.by == "model")
        self._rest_on_model |= {schedule.scans[points[number].scan].source for number in by_model}
        numbers = [n for n, point in enumerate(points) if point.scan in self._measured and point.piece >= 0]
        # A long scan's Delta-DOR belongs to the part that holds its middle.
        middles = [
            point.scan
            for number, point in enumerate(points)
            if number in new and number in numbers and self._holds_middle(point.scan, point.piece, point.rows_s)
        ]
        rows = {}
        for baseline, pair in enumerate(schedule.baselines):
            on_baseline = BaselineCalibration(calibration, pair)
            pieces = {n: self._measured[points[n].scan].pieces[points[n].piece][baseline] for n in numbers}
            rows[baseline] = dict(zip(numbers, calibrated_rows(on_baseline, pieces))) if numbers else {}
            for source in {schedule.scans[points[number].scan].source for number in numbers}:
                of_source = [n for n in numbers if schedule.scans[points[n].scan].source == source]
                self.arcs[source, baseline].add_part(
                    on_baseline, [rows[baseline][n] for n in of_source], [n in new for n in of_source]
                )
                for interval in calibrator_intervals(on_baseline, of_source[0]):
                    first, second = (schedule.calibrators.index(scan) for scan in interval.scans)
                    if second == first + 1 or len(new) == len(points):
                        self.intervals[source, baseline][interval.scans] = interval
            if self._is_live:
                continue
            self.quasars |= {(index, baseline): one for index, one in quasars_for(on_baseline, middles).items()}
            for index, delay in quasar_delays(on_baseline, sorted(new)):
                self.quasar_delays[index, baseline].append(delay)
        if not self._is_live:
            try:
                self.referencer.add_part(calibration, rows, new)
            except (ArithmeticError, ValueError, MemoryError) as error:  # the other tables do not need it
                self.failures.append(f"The referenced phase delays could not be solved: {error}.")

    def _holds_middle(self, index: int, piece: int, rows_s: tuple[float, float]) -> bool:
        middle_s = self._schedule.scans[index].middle_s
        firsts_s = [np.r_[one[0].phases.time_s, one[0].group.time_s].min() for one in self._measured[index].pieces]
        return piece == max(int(np.searchsorted(firsts_s, middle_s)) - 1, 0) and rows_s[0] <= middle_s < rows_s[1]

    def _add_events(self, events: Sequence[Event]) -> None:
        """A part sees a step outside it only roughly, so an event is taken from the part that places it best."""
        for event in events:
            alike = [
                other
                for other in self.events
                if other.is_step == event.is_step
                and (event.is_step or other.kind == event.kind)
                and {*other.stations} & {*event.stations}
                and (
                    (not event.is_step and event.kind != "phase_cal")
                    or (other.after_s <= event.before_s and event.after_s <= other.before_s)
                )
                and other not in events
            ]
            if all(event.before_s - event.after_s < other.before_s - other.after_s for other in alike):
                self.events = [other for other in self.events if other not in alike] + [event]

    def scans(self, source: str, baseline: int, poor_models: set[str]) -> dict[int, ScanPhases]:
        """Return a spacecraft's scans on one baseline, in order of time."""
        by_scan = groupby(sorted(self.arcs[source, baseline].rows, key=self._order), key=lambda rows: rows.scan)
        return {index: self._whole_scan(list(rows), source in poor_models) for index, rows in by_scan}

    def _order(self, rows: CalibratedRows) -> tuple[float, int]:
        return self._schedule.scans[rows.scan].start_s, rows.scan

    def _whole_scan(self, points: list[CalibratedRows], has_poor_model: bool) -> ScanPhases:
        """Join the rows of a scan's normal points, and flag those that the scan as a whole puts in doubt."""
        group = concatenated([rows.group for rows in points])
        flag_survivors(flags := group.flag.copy(), Flag.INCONSISTENT, Flag.OUTLIER)
        group = group.flagged(~is_good(flags), Flag.UNRELIABLE)
        # Once the signal has shown a spacecraft's model to be poor, that model resolves nothing in its pass.
        group = group.flagged((group.settled_by == "model") & has_poor_model, Flag.AMBIGUOUS)
        rate_sigma: Array = np.concatenate([np.full(rows.carrier.time_s.size, rows.rate_sigma) for rows in points])
        return ScanPhases(
            start_s=self._schedule.scans[points[0].scan].start_s,
            phases=join_tones([rows.phases for rows in points]),
            carrier=concatenated([rows.carrier for rows in points]),
            group=group,
            group_arc=np.concatenate([np.full(rows.group.time_s.size, rows.arc) for rows in points]),
            rate_sigma=rate_sigma,
        )
