"""What to tell the user when a calibrator gives no fringe at a station."""

import logging

import numpy as np

from ...pipeline._common import Mask
from ...pipeline._solve import Solution
from .._correlator import SEARCHED_SECONDS, Setup, leap_remark, leap_seconds, search_clock_s
from .._formats import show_utc
from .._job import Job, Station

log = logging.getLogger("dorfringe")
_SEARCHED_SCANS = 2  # a station may have missed the first
_CLOCK_SPREAD_S = 1e-3  # a maser is nearer to UTC than this


def clock_advice(setup: Setup, solution: Solution) -> list[str]:
    """For each station that the calibrators do not connect with the best of those that observed them with it."""
    job, scans = setup.job_file.job, solution.schedule.calibrators
    shared, seen = _shared_and_seen(job, solution)
    ranked, advice = np.argsort(-seen.sum(axis=1), kind="stable").tolist(), []
    for place, station in enumerate(ranked):
        best = next((other for other in ranked[:place] if shared[station, other]), None)
        if best is None or seen[best, station]:
            continue
        log.info("no calibrator fringe at %s; searching a wider range of clock offsets", job.stations[station].id)
        own = [index for index in scans if job.shared_stay(index, (best, station))][:_SEARCHED_SCANS]
        text = f"No calibrator fringe between {job.stations[best].id} and {job.stations[station].id}"
        if (error_s := search_clock_s(setup, own, best, station)) is None:
            advice.append(f"{text}, also with clock errors of up to {SEARCHED_SECONDS} whole seconds.")
        else:
            remedy = _remedy(job.stations[station], error_s)
            advice.append(f"{text}. There is one with {remedy}.{_leap_advice(setup, best, station, error_s)}")
    return advice


def _shared_and_seen(job: Job, solution: Solution) -> tuple[Mask, Mask]:
    """As [station, station]: the pairs that observed a calibrator together, and those that got a fringe."""
    scans = solution.schedule.calibrators
    shared, seen = np.zeros((2, len(job.stations), len(job.stations)), bool)
    solved = [[knot.fit.solved.any() for knot in own.knots] for own in solution.learnt.quasars if own.scan in scans]
    for baseline in job.baselines_in(*scans):
        a, b = job.baselines[baseline]
        has_fringe = any(not band.delay.flag for index in scans for band in solution.raw[index, baseline])
        shared[a, b] = shared[b, a] = True
        seen[a, b] = seen[b, a] = has_fringe or any(own[baseline] for own in solved)
    return shared, seen


def _remedy(station: Station, error_s: float) -> str:
    """With the rate too, since an offset in the job replaces all of a schedule's clock."""
    text = f"clock_offset_s = {station.clock_offset_s + error_s:.9f} for {station.id}"
    if station.clock_rate and station.clock_epoch_ns is not None:
        text += f", at clock_rate = {station.clock_rate:g} and clock_epoch = {show_utc(station.clock_epoch_ns)}Z"
    return text


def _leap_advice(setup: Setup, best: int, station: int, error_s: float) -> str:
    """Either of the two may be the one that is behind."""
    job = setup.job_file.job
    for own, behind_s in ((station, -error_s), (best, error_s)):
        seconds = leap_seconds(setup.files[own], job.epoch_s)
        if seconds and abs(behind_s - seconds) < _CLOCK_SPREAD_S:
            text = f" {job.stations[own].id} is behind, and {leap_remark(seconds)}"
            return text + ("." if own == station else f": take {seconds} from its clock_offset_s instead.")
    return ""
