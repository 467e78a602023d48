"""Where a complex channel's band ends, as the roll-off of its filter shows."""

import numpy as np
from scipy import fft

from ..._common import Complex, power

SEGMENT_SAMPLES = 128
_BESIDE = np.array([-3, -2, 2, 3])  # bins from a place; nearer ones may hold a spike or a notch at 0 Hz
_LEAST_SEGMENTS = 64  # so that noise moves a level by 8% at most
_DIP = 0.7  # of the usual power; VGOS's filters fall to half


def is_centred(segments: Complex) -> bool | None:
    """From samples as [segment, sample]: whether 0 Hz is the band's middle. None if the spectrum does not tell."""
    if len(segments) < _LEAST_SEGMENTS:
        return None
    spectrum = power(fft.fft(segments * np.hanning(SEGMENT_SAMPLES))).mean(axis=0)
    at_zero, at_half_rate = (spectrum[place + _BESIDE].mean() for place in (0, SEGMENT_SAMPLES // 2))
    if min(at_zero, at_half_rate) >= _DIP * min(np.median(spectrum), max(at_zero, at_half_rate)):
        return None
    return bool(at_half_rate < at_zero)
