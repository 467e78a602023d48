"""Which reference each spacecraft scan has, and that reference's phase at the scan's rows."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from .._calibration import carry
from .._common import RIPPLE_CYCLES, Array, Mask
from .._navigation import Companion, Level, ReferencePhase, in_the_same_beam, sky_of
from .._quasar import QuasarDelay, band_name
from .._spacecraft import ScanPhases
from .schedule import ScheduledScan
from .solution import Key, Solution

_REACH_S = 1200.0  # a quasar's phase from further away in time is no better than the calibration
_USUAL_TURBULENCE_S = 50e-12  # in 300 s, where too few scans show it; a poor sky


class Choice(NamedTuple):
    reference: str
    companion: int | None  # the scan, if the reference is a spacecraft


def choose_references(solution: Solution, scans: list[int]) -> dict[int, Choice]:
    """The job's first spacecraft in the beam; or else, of the quasars within reach, that which serves most scans."""
    schedule, chosen = solution.schedule, {}
    quasars = [schedule.scans[index] for index in solution.held(schedule.scans_of("reference"))]
    near = {
        index: list(dict.fromkeys(own.source for own in quasars if _gap_s(own, schedule.scans[index]) < _REACH_S))
        for index in scans
    }
    served = Counter((schedule.scans[index].source, quasar) for index in scans for quasar in near[index])
    for index in scans:
        source = schedule.scans[index].source
        if (first := schedule.companion_of(index)) is not None and first in scans:
            chosen[index] = Choice(schedule.scans[first].source, first)
        elif quasars:
            nearest = min(quasars, key=lambda own: _gap_s(own, schedule.scans[index])).source
            chosen[index] = Choice(max(near[index], key=lambda own: served[source, own], default=nearest), None)
    return chosen


def _gap_s(one: ScheduledScan, other: ScheduledScan) -> float:
    """Negative if they overlap."""
    return max(one.start_s - other.end_s, other.start_s - one.end_s)


def companion_phase(solution: Solution, scans: dict[Key, ScanPhases], key: Key, other: int) -> ReferencePhase:
    index, baseline = key
    own, other_key = solution.joined[key], (other, baseline)
    delays, calibration = solution.phase[other_key], solution.calibrations[key]
    # Without a group delay, an arc's level is known no better than the model is.
    bias_sigma_s = np.nan_to_num(delays.bias_sigma_s, nan=solution.schedule.stability.model_sigma_s)
    sky = sky_of(solution.schedule.baselines[baseline], solution.models[index], [solution.models[other]], np.ones(1))
    companion = Companion(scans[other_key], solution.joined[other_key], delays.residual_s, bias_sigma_s)
    found = in_the_same_beam(scans[key].start_s + own.time_s, own.frequency_hz, companion, other, sky)
    if calibration.measured and calibration is solution.calibrations[other_key]:
        return found
    if calibration.measured or solution.calibrations[other_key].measured:  # they have lost different clocks
        return found._replace(phase_cycles=found.phase_cycles + np.nan)
    return found._replace(skew_cycles=max(found.skew_cycles, 1.0))  # the channels' phases are unknown


def quasar_phase(solution: Solution, key: Key, quasar: str) -> tuple[ReferencePhase, dict[int, float]]:
    """With the scans that it was carried from, and their weights at the scan's middle."""
    (index, baseline), own, final = key, solution.joined[key], solution.final[key]
    scan, chain = solution.schedule.scans[index], solution.chains.get(solution.calibrations[key], {})
    time_s, middle_s = scan.start_s + own.time_s, np.array([scan.start_s + scan.middle_s])
    delays, zero = _neighbours(solution, key, quasar), np.zeros(time_s.size)
    if not delays:
        return ReferencePhase(zero + np.nan, zero, zero, zero.astype(int), 0.0, 1.0, lambda rows: None, None), {}
    legs, last = [chain[other].leg for other in delays], chain[list(delays)[-1]]
    known_s = np.array([solution.schedule.scans[other].start_s + found.time_s for other, found in delays.items()])

    def shares(when_s: float) -> Array:
        return np.array([np.interp(when_s, known_s, unit) for unit in np.eye(known_s.size)])

    # The legs have the clocks in them, so that a calibrator's own sky does not enter.
    rate = float(np.diff(final.clock_cycles(middle_s + np.array([-0.5, 0.5])))[0]) / final.sky_hz
    span_s = min(solution.schedule.phase_integration_s, scan.duration_s)
    carried = carry(legs, time_s, span_s, rate, last.turbulence_s or _USUAL_TURBULENCE_S)
    group_s = np.interp(time_s, known_s, [found.delay_s for found in delays.values()])
    cycles = carried.delay_s * final.sky_hz - final.clock_cycles(time_s) + (own.frequency_hz - final.sky_hz) * group_s
    in_reach = (time_s > legs[0].time_s[0] - 2 * _REACH_S) & (time_s < legs[-1].time_s[-1] + 2 * _REACH_S)
    levels = [
        Level(
            cycles=float((leg.delay_s.mean() - found.delay_s) * final.sky_hz - clock_cycles),
            noise_s={(other, band_name(final.sky_hz)): found.sigma_s},
            gradient_s=np.atleast_1d(found.gradient),
        )
        for (other, found), leg, clock_cycles in zip(delays.items(), legs, final.clock_cycles(known_s))
    ]

    def level(rows: Mask) -> Level:
        total = Level(0.0, {}, np.zeros(0))
        for one, share in zip(levels, shares(time_s[rows].mean())):
            total = total.less(one, -share)
        return total

    weights, models = shares(middle_s[0]), [solution.models[other] for other in delays]
    reference = ReferencePhase(
        phase_cycles=np.where(in_reach, cycles, np.nan),
        noise_cycles=zero,
        carried_cycles=carried.sigma_s * own.frequency_hz,
        arc=np.full(time_s.size, last.arc),
        skew_cycles=RIPPLE_CYCLES,
        dispersive_share=1.0,
        level=level,
        sky=sky_of(solution.schedule.baselines[baseline], solution.models[index], models, weights),
    )
    return reference, dict(zip(delays, weights.tolist()))


def _neighbours(solution: Solution, key: Key, quasar: str) -> dict[int, QuasarDelay]:
    """Its scans just before and after, if they are on one level; otherwise the nearer. None lies beyond a break."""
    scans, calibration = solution.schedule.scans, solution.calibrations[key]
    scan, chain = scans[key[0]], solution.chains.get(calibration, {})
    if not chain:
        return {}
    section = int(calibration.breaks_before(np.array([scan.start_s + scan.middle_s]))[0]) // 2
    near = [n for n, own in chain.items() if own.leg.source == (quasar, section) and _gap_s(scans[n], scan) < _REACH_S]
    before = [n for n in near if scans[n].start_s < scan.start_s]
    near = before[-1:] + near[len(before) :][:1]
    if len({chain[n].arc for n in near}) > 1:
        near = [min(near, key=lambda n: _gap_s(scans[n], scan))]
    return {
        n: own.found.quasar for n in near for own in solution.references[n, key[1]] if own.calibration is calibration
    }
