"""The order of the science: measure, estimate, derive. Section numbers are those of Chen et al. 2012."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ._common import Channels, Comb, side_by_side
from ._estimation import Event, Silence, estimate, parts_of, with_neighbours
from ._measurement import (
    NormalPoint,
    QuasarBand,
    Receivers,
    SpacecraftScan,
    comb_jumps_s,
    comb_rows,
    fit_quasar_scan,
    fit_receivers,
    measure_spacecraft_scan,
    quasar_point,
    spacecraft_points,
    with_combs,
)
from ._model import Correlation, PassSchedule, ScanModel
from ._observables import Derived, Solution, live_rows, solution_of

_RECENT_POINTS = 2  # of the spacecraft's earlier data that a live run goes on testing against


def solve_pass(schedule: PassSchedule, correlation: Correlation) -> Solution:
    models = {index: correlation.model(index) for index in range(len(schedule.scans))}

    # Each scan, alone, becomes normal points. The calibrators come first, since they help to find weak references.
    quasars: list[QuasarBand] = []
    references = [index for index in schedule.scans_of("reference") if index not in schedule.calibrators]
    for scans in (schedule.calibrators, references):
        found = side_by_side(partial(fit_quasar_scan, schedule, correlation, list(quasars)), scans)
        quasars += [band for bands in found for band in bands]
    combs = {index: correlation.combs(index) for index in models}
    receivers, points = _quasar_points(schedule, quasars, combs)
    measured = {
        index: measure_spacecraft_scan(schedule, correlation, receivers, index)
        for index in schedule.scans_of("spacecraft")
    }
    for index, scan in measured.items():
        points += _spacecraft_points(schedule, scan, correlation.channels(index), receivers, combs[index])
    points.sort(key=lambda point: point.begin_s)

    # One model takes them all, tests itself against them, and resolves their integers.
    derived = Derived(schedule, measured, is_live=False)
    for part in parts_of(points):
        _estimate_part(derived, points, part, schedule, models, receivers, quasars)

    # Sections 2.1, 2.2 and 3: group delays, and arcs of phase delay on their level. Then what navigators take.
    solution = solution_of(schedule, models, quasars, receivers, measured, derived)
    phase_cal = {
        (index, station): comb_rows(comb, correlation.channels(index), schedule.phase_integration_s)
        for index in schedule.scans_of("calibrator", "reference", "spacecraft")
        for station, comb in combs[index].items()
        if schedule.scans[index].kind != "spacecraft" or schedule.companion_of(index) is None
    }
    return replace(solution, phase_cal=phase_cal)


@dataclass
class LiveEstimator:
    """The same steps on the data that are in: the quasar scans so far, and the latest stretch of a spacecraft's."""

    schedule: PassSchedule
    _models: dict[int, ScanModel] = field(default_factory=dict)
    _quasars: list[QuasarBand] = field(default_factory=list)
    _combs: dict[int, dict[int, Comb]] = field(default_factory=dict)  # of the quasar scans
    _measured: tuple[Receivers, list[NormalPoint]] | None = None  # of the quasars
    _earlier: list[NormalPoint] = field(default_factory=list)  # of the spacecraft
    _poor_models: set[str] = field(default_factory=set)

    def add_quasar(self, correlation: Correlation, index: int) -> None:
        self._models[index] = correlation.model(index)
        self._quasars += fit_quasar_scan(self.schedule, correlation, self._quasars, index)
        self._combs[index] = correlation.combs(index)
        self._measured = None

    def solve_stretch(self, correlation: Correlation, index: int) -> Solution:
        """Return the stretch's group delays, calibrated carriers and Doppler."""
        schedule = self.schedule
        self._models[index] = correlation.model(index)
        receivers, quasars = self._measured = self._measured or _quasar_points(schedule, self._quasars, self._combs)
        measured = {index: measure_spacecraft_scan(schedule, correlation, receivers, index)}
        derived = Derived(schedule, measured, is_live=True)
        combs = correlation.combs(index)
        if new := _spacecraft_points(schedule, measured[index], correlation.channels(index), receivers, combs):
            earlier = [point for point in self._earlier if point.end_s <= new[0].begin_s]
            points = sorted([*quasars, *earlier, *new], key=lambda point: point.begin_s)
            is_new = [any(point is other for other in new) or point.piece < 0 for point in points]
            _estimate_part(derived, points, np.flatnonzero(is_new), schedule, self._models, receivers, self._quasars)
            self._remember(new, derived.events)
        self._poor_models |= derived.refuted
        return live_rows(schedule, self._models, receivers, measured[index], derived, self._poor_models)

    def _remember(self, new: Sequence[NormalPoint], events: Sequence[Event]) -> None:
        """Keep the latest points that do not overlap, and those on either side of each step, which go on showing it."""
        last_s = max((point.end_s for point in self._earlier if point.scan == new[0].scan), default=-np.inf)
        points = self._earlier + [point._replace(piece=-1, segment=None) for point in new if point.begin_s >= last_s]
        kept = set(range(len(points))[-_RECENT_POINTS - 1 :])
        for event in (event for event in events if event.is_step):
            after = sum(point.begin_s < event.after_s for point in points)
            kept |= {after - 1, after}
        self._earlier = [point for number, point in enumerate(points) if number in kept]


def _quasar_points(
    schedule: PassSchedule, quasars: Sequence[QuasarBand], combs: Mapping[int, Mapping[int, Comb]]
) -> tuple[Receivers, list[NormalPoint]]:
    calibrators = [band for band in quasars if band.scan in schedule.calibrators]
    receivers = fit_receivers(calibrators, schedule.stations, flat=schedule.flat_passbands)
    points = []
    for band in quasars:
        if point := quasar_point(band, schedule, receivers):
            points += with_combs([point], combs[band.scan], schedule.scans[band.scan].start_s, band.channels, receivers)
    return receivers, points


def _spacecraft_points(
    schedule: PassSchedule, scan: SpacecraftScan, channels: Channels, receivers: Receivers, combs: Mapping[int, Comb]
) -> list[NormalPoint]:
    """Two spacecraft in one beam share their phase-cal, which must count only once."""
    points = spacecraft_points(
        scan, schedule, receivers, [jump for comb in combs.values() for jump in comb_jumps_s(comb)]
    )
    if not combs or schedule.companion_of(scan.scan) is not None:
        return points
    return with_combs(points, combs, schedule.scans[scan.scan].start_s, channels, receivers)


def _estimate_part(
    derived: Derived,
    points: Sequence[NormalPoint],
    part: np.ndarray,
    schedule: PassSchedule,
    models: Mapping[int, ScanModel],
    receivers: Receivers,
    quasars: Sequence[QuasarBand],
) -> None:
    numbers = with_neighbours(points, part, schedule)
    estimated = estimate(
        [points[n] for n in numbers], schedule, dict(models), receivers, list(_silences(schedule, quasars))
    )
    derived.add_part(estimated, set(np.searchsorted(numbers, part).tolist()))


def _silences(schedule: PassSchedule, quasars: Sequence[QuasarBand]) -> Iterator[Silence]:
    """A calibrator that three stations observed and none ever saw is too weak, and shows no break."""
    calibrators = [band for band in quasars if band.scan in schedule.calibrators]
    seen = {schedule.scans[band.scan].source for band in calibrators if any(fit.solved.any() for fit in band.fits)}
    for index in {band.scan for band in calibrators}:
        scan = schedule.scans[index]
        fits = [
            (pair, fit)
            for band in calibrators
            if band.scan == index
            for pair, fit in zip(schedule.baselines, band.fits)
        ]
        with_data = {station for pair, fit in fits if fit.has_data.any() for station in pair}
        with_fringe = {station for pair, fit in fits if fit.solved.any() for station in pair}
        if scan.source in seen or len(with_data) < 3:
            yield from (Silence(station, scan.start_s, scan.end_s) for station in with_data - with_fringe)
