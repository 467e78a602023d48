"""A spacecraft scan's calibrated phases, its group delays, and its carrier's unwrapped phase and frequency."""

from functools import partial
from itertools import pairwise

import numpy as np

from .._calibration import ModeCalibration
from .._common import Tones, concatenated, rows_of
from .._navigation import received
from .._spacecraft import (
    Phases,
    Piece,
    Steadied,
    between,
    carrier_frequency,
    cuts_s,
    group_delays,
    integrations,
    join_pieces,
    spanned_hz,
    steady,
    unwrap_carrier,
)
from .baseline_scan import BaselineScan
from .schedule import Correlation
from .solution import Key, Solution
from .threads import side_by_side

_SETTLING_S = 30.0  # at each end of a piece, in which its smoothers see one side only


def measure_spacecraft(solution: Solution, correlation: Correlation, index: int) -> dict[Key, Phases]:
    """Returns each baseline's phases, if the scan is there whole."""
    schedule, model, channels = solution.schedule, solution.models[index], correlation.channels(index)
    baselines = range(len(schedule.baselines))
    measurers = [_Measurer(solution, BaselineScan(schedule, index, own, model, channels)) for own in baselines]
    longest_s = max(schedule.group_integration_s, schedule.phase_integration_s)
    scan, spans_s, carriers_hz, frequencies = schedule.scans[index], [], [], []
    for tones in correlation.pieces(index, overlap_s=2 * (_SETTLING_S + 2 * longest_s)):
        steadied = steady(tones)
        side_by_side(partial(_Measurer.measure, tones=tones, steadied=steadied), measurers)
        if (rows := integrations(tones, scan.duration_s, schedule.phase_integration_s)).time_s.size:
            frequencies.append(side_by_side(partial(carrier_frequency, tones, steadied, rows=rows), scan.stations))
        spans_s.append((tones.first_s, tones.end_s))
        carriers_hz.append(tones.carrier_hz.mean())
    solution.carrier_hz[index] = float(np.average(carriers_hz, weights=np.diff(spans_s)[:, 0]))
    for station, pieces in zip(scan.stations, zip(*frequencies)):
        kept = (rows_of(own, between(own.time_s, *span_s)) for own, span_s in zip(pieces, pairwise(cuts_s(spans_s))))
        solution.doppler[index, station] = received(concatenated(list(kept)), model, scan.clocks, station)
    if spans_s[0][0] > 0 or not tones.reaches(scan.duration_s):
        return {}
    whole = {}
    for baseline, measurer in enumerate(measurers):
        key = index, baseline
        solution.group[key], whole[key], solution.carrier[key] = join_pieces(measurer.pieces, cuts_s(spans_s))
        measurer.pieces.clear()  # those of a day take hundreds of megabytes
    return whole


class _Measurer:
    """One baseline, piece by piece."""

    def __init__(self, solution: Solution, scan: BaselineScan) -> None:
        self._solution, self._scan = solution, scan
        self._mode: ModeCalibration | None = None  # as the first piece with data chose it
        self.pieces: list[Piece] = []

    def measure(self, tones: Tones, steadied: Steadied) -> None:
        """A live run's stretch may hold no integration yet."""
        solution, scan, schedule = self._solution, self._scan, self._solution.schedule
        key, duration_s = (scan.index, scan.baseline), schedule.scans[scan.index].duration_s
        mode = self._mode or scan.mode_for(solution.learnt, tones)
        self._mode = mode if scan.recorded(tones).any() else self._mode
        solution.calibrations[key] = mode.calibration
        group_rows = integrations(tones, duration_s, schedule.group_integration_s)
        phase_rows = integrations(tones, duration_s, schedule.phase_integration_s)
        if group_rows.time_s.size:
            phases = scan.phases(mode, tones, steadied, group_rows)
            solution.group[key] = group_delays(phases, scan.applied(mode), schedule.stability.model_sigma_s)
            solution.spanned_hz[key] = max(spanned_hz(phases), solution.spanned_hz.get(key, 1.0))
        if phase_rows.time_s.size:
            phases = scan.phases(mode, tones, steadied, phase_rows)
            solution.carrier[key] = unwrap_carrier(phases, scan.applied(mode))
        if group_rows.time_s.size and phase_rows.time_s.size:
            self.pieces.append(Piece(solution.group[key], phases, solution.carrier[key]))


def distrust_refuted_models(solution: Solution) -> None:
    """Once the signal has shown a spacecraft's model to be poor, that model settles nothing in its pass."""
    scans, poor_models = solution.schedule.scans, solution.learnt.poor_models
    poor_models.update(scans[index].source for (index, _), group in solution.group.items() if group.refutes_model.any())
    for (index, baseline), group in solution.group.items():
        if scans[index].source in poor_models:
            solution.group[index, baseline] = group.without_model()
