"""What to tell the user when a calibrator gives no fringe at a station."""

import logging

import numpy as np

from ...pipeline._solve import Solution
from .._correlator import SEARCHED_SECONDS, Setup, search_clock_s

log = logging.getLogger("dorfringe")
_SEARCHED_SCANS = 2  # a station may have missed the first


def clock_advice(setup: Setup, solution: Solution) -> list[str]:
    """For each station that the calibrators do not connect with the best one."""
    job, scans = setup.job_file.job, solution.schedule.scans_of("calibrator")
    if not scans:
        return []
    seen = np.eye(len(job.stations), dtype=bool)
    solved = [[knot.fit.solved.any() for knot in own.knots] for own in solution.learnt.quasars if own.scan in scans]
    for baseline, (a, b) in enumerate(job.baselines):
        has_fringe = any(not band.delay.flag for index in scans for band in solution.raw[index, baseline])
        seen[a, b] = seen[b, a] = has_fringe or any(own[baseline] for own in solved)
    best, advice = int(seen.sum(axis=1).argmax()), []
    for station in np.flatnonzero(~seen[best]).tolist():
        own = job.stations[station]
        log.info("no calibrator fringe at %s; searching a wider range of clock offsets", own.id)
        place = f"No calibrator fringe between {job.stations[best].id} and {own.id}"
        if (error_s := search_clock_s(setup, scans[:_SEARCHED_SCANS], best, station)) is None:
            advice.append(f"{place}, also with clock errors of up to {SEARCHED_SECONDS} whole seconds.")
        else:
            advice.append(
                f"{place}. There is one with clock_offset_s = {own.clock_offset_s + error_s:.9f} for {own.id}."
            )
    return advice
