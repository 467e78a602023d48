"""One measurement of where the signal is."""

from typing import NamedTuple

import numpy as np

from .._common import Array, Mask
from .craft import Craft
from .probe import Probe
from .track import Course

_DEAD_BAND_HZ, _DEAD_BAND_SIGMAS = 1.5, 4.0  # a lesser fringe rate is left to the solver


class Fix(NamedTuple):
    """A measurement of the signal. Arrays are over the stations."""

    course: Course
    seen: Mask
    density_hz: Array  # of the line over the noise; without a line, any measure of strength


def fix_from(craft: Craft, probe: Probe, course: Course, guide_hz: float) -> Fix:
    """From a probe of the line at `guide_hz`, which was mixed along `course` and centred on its time."""
    scale, rate = craft.ratio(guide_hz), course.rate
    if np.any(abs(probe.fringe_hz) > np.maximum(_DEAD_BAND_HZ, _DEAD_BAND_SIGMAS * probe.sigma_hz)):
        rate = rate - probe.fringe_hz / (scale * craft.nominal_hz)
    offset_hz, drift = course.offset_hz + probe.offset_hz / scale, course.drift_hz_per_s + probe.drift_hz_per_s / scale
    return Fix(Course(course.time_s, offset_hz, drift, rate), probe.seen, probe.density_hz)
