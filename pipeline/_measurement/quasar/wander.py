"""A quasar's phase through one scan of one baseline. The troposphere moves it by many cycles in a long one."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._common import Array, Complex, angle_cycles, power, ratio, turn
from .fringe import Fringes
from .spectra import WeightedSpectra

_WINDOW_SNR = 10.0  # the phase is followed in windows that have this, so that it neither slips nor fits the noise
_LEAST_WINDOW_S = 2.0  # the troposphere is coherent for longer, even at Ka band
_LEAST_WINDOWS = 3  # with fewer, a rate is all that the scan can tell


class Start(NamedTuple):
    """What one baseline's fringe gives towards the stations' solution."""

    delay_s: Array  # [channel]
    delay_weight: Array  # [channel]
    path_s: Array  # [dump]: but for a constant
    path_weight: float
    window_s: float  # over which the path is smoothed


def follow_fringe(spectra: WeightedSpectra, fringes: Fringes) -> Start:
    """Return a baseline's delay through the scan, from the phase of all channels added coherently.

    The fitted rate is taken out, and the rest is smoothed over windows that have an SNR of 10. Each channel enters with
    its mean phase removed, so the channels need not be calibrated.
    """
    delay_s = np.where(fringes.detected, fringes.tied.delay_s, fringes.pooled.delay_s)
    rate = float(fringes.pooled.rate[0])
    series = spectra.over_frequency(delay_s) * turn(-np.outer(spectra.middle_hz, rate * spectra.time_s))
    series *= ratio(1, np.sqrt(spectra.noise / 2))[:, None].astype(np.float32)
    sky_hz = float(spectra.middle_hz[spectra.live].mean())
    dumps = spectra.time_s.size
    dump_s = float(np.ptp(spectra.time_s)) / max(dumps - 1, 1)

    wander_cycles: Array = np.zeros(dumps)
    window = dumps
    for _ in range(2):  # the wander hides some of the strength, so it is judged again
        snr = (series * turn(-wander_cycles)).sum(axis=1)
        wanted = dumps * float(ratio(_WINDOW_SNR**2, power(snr).sum()))
        if dumps < _LEAST_WINDOWS * max(wanted, float(ratio(_LEAST_WINDOW_S, dump_s)), 1):
            break
        window = math.ceil(max(wanted, _LEAST_WINDOW_S / dump_s)) | 1
        wander_cycles = _smoothed_phase(snr.conj() @ series, window, spectra.segments.sum(axis=0))
    # A channel that shows no fringe of its own only borrows the others' delay.
    weight = np.where(fringes.detected, 1, 1e-3) * fringes.tied.snr**2 * spectra.live
    path_s = rate * spectra.time_s + wander_cycles / sky_hz
    return Start(delay_s, weight, path_s, float(power(snr).sum()), window * dump_s)


def _smoothed_phase(series: Complex, window: int, segments: Array) -> Array:
    """Return the unwrapped phase of a running mean, in cycles, interpolated where most of a window lacks data."""
    smooth = ndimage.uniform_filter1d(series, window, mode="constant")
    filled = ndimage.uniform_filter1d(segments, window, mode="constant")
    seen = np.flatnonzero(filled >= filled.max() / 3)
    return np.asarray(np.interp(np.arange(series.size), seen, np.unwrap(angle_cycles(smooth[seen]), period=1)))
