"""The carrier's frequency as a station received it, and the rate of a baseline's phase delay."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._common import EXCESS_CHANCE, Array, Estimate, Flags, chi2_limit, is_good, ratio
from .._measurement import CarrierFrequency
from .._model import Clock, ScanModel
from .phase_delay import PhaseDelays

_LEAST_BENT_ROWS = 6  # with fewer, the rate is taken to be steady


class Doppler(NamedTuple):
    """One station in one scan, as arrays over the rows."""

    time_s: Array  # geocentric, from the scan's start
    reading_s: Array  # of the station's clock, likewise
    span_s: Array
    frequency_hz: Array
    sigma_hz: Array
    flag: Flags


def received(carrier: CarrierFrequency, model: ScanModel, clocks: Sequence[Clock], station: int) -> Doppler:
    """Convert the carrier's frequency from geocentric time to the time of the station's clock.

    The cycles counted in a row are the same in both. If the clock reads `t + L(t)` when the wavefront of geocentric
    time `t` arrives, the received frequency in hertz is `f / (1 + dL/dt)`, with `dL/dt` taken between the row's ends.
    """
    time_s = carrier.time_s
    span_s = carrier.span_s
    first_s, last_s = model.lateness_s(clocks, np.array([time_s - span_s / 2, time_s + span_s / 2]))[station]
    frequency_hz = carrier.frequency_hz / (1 + ratio(last_s - first_s, span_s))
    return Doppler(time_s, time_s + (first_s + last_s) / 2, span_s, frequency_hz, carrier.sigma_hz, carrier.flag)


def residual_rate(phase: PhaseDelays, time_s: float) -> Estimate | None:
    """Return the rate of the residual phase delay at `time_s`, in seconds per second, or None if the rows are too few.

    The good rows are fitted by weighted least squares with `level[arc] + rate (t - time_s) + c (t - time_s)^2`. The
    last term is left out if the good rows are few. The sigma is widened if the scatter is significantly more than the
    rows' sigmas allow.
    """
    good = is_good(phase.flag)
    since_s = phase.time_s[good] - time_s
    sigma_s = phase.sigma_s[good]
    arc = phase.arc[good]
    if np.unique(arc).size >= since_s.size:
        return None
    scale_s = abs(since_s).max()
    terms = 2 if since_s.size - np.unique(arc).size >= _LEAST_BENT_ROWS else 1
    columns = np.column_stack([phase.residual_s[good], (since_s[:, None] / scale_s) ** np.arange(1, terms + 1)])
    for in_arc in (arc == number for number in np.unique(arc)):
        columns[in_arc] -= np.average(columns[in_arc], axis=0, weights=sigma_s[in_arc] ** -2)
    data = columns[:, 0] / sigma_s
    design = columns[:, 1:] / sigma_s[:, None]
    estimator = np.linalg.pinv(design)
    chi2 = np.sum((data - design @ (estimator @ data)) ** 2)
    freedom = data.size - terms - np.unique(arc).size
    excess = chi2 / freedom if freedom and chi2 > chi2_limit(freedom, EXCESS_CHANCE) else 1.0
    return Estimate(float(estimator[0] @ data / scale_s), float(np.linalg.norm(estimator[0]) * excess**0.5 / scale_s))
