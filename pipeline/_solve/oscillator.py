"""An oscillator offset so small that the quasars took it for a clock's rate, as the spacecraft's own delays show it."""

import numpy as np

from .._calibration import Calibration, Fault
from .._common import Flag, flag
from .._model import divergence_tecu
from .solution import Solution

_MOST_TECU_PER_S = 100 / 3600  # no ionosphere changes faster


def flag_oscillator(solution: Solution, baseline: int, calibration: Calibration, scans: list[int], rate: float) -> bool:
    """Flag the group delays that it spoils, and return whether there are any. `rate` is of phase less group delay.

    Only those beyond the first and the last calibrator scan lean on the clock's rate.
    """
    if not calibration.measured or abs(divergence_tecu(np.array(rate), calibration.sky_hz)) < _MOST_TECU_PER_S:
        return False
    fault = None
    for index in scans:
        group = solution.group[index, baseline]
        before_s, after_s = calibration.beyond_s(solution.schedule.scans[index].start_s + group.time_s)
        is_spoilt = abs(rate) * (after_s - before_s) > group.calibration_sigma_s
        if is_spoilt.any():
            flag(group.flag, is_spoilt, Flag.CALIBRATION_BREAK)
            group.settled_by[is_spoilt] = ""
            end = -1 if after_s.any() else 0
            offset = rate + calibration.ends[end].phase - calibration.ends[end].group
            fault = Fault("oscillator", calibration.knots[end].scan, baseline, fringe_hz=offset * calibration.sky_hz)
    if fault:
        solution.learnt.faults.insert(0, fault)
    return fault is not None
