"""A brief look at a line, and the limits within which a signal is followed."""

from typing import NamedTuple

import numpy as np

from .._common import Complex, turn

NEAR_HZ = 52e3  # a carrier this near to where it is expected is found by the first, narrow search
MAX_DRIFT_HZ_PER_S = 320.0  # an uplink ramp or a low orbit reaches 300
MAX_FRINGE_HZ = 245.0  # between two stations: 29 ns/s at X band, 7.6 ns/s at Ka band
MAX_FRINGE_DRIFT_HZ_PER_S = 4.0  # 1.2e-10 s/s^2 at Ka band
# If the Earth's turning parts two stations by less than this, the sky cannot be told from a tone that both generate.
DISTINCT_DOPPLER_HZ = 20.0


class Snapshot(NamedTuple):
    """One station's samples, mixed with the delay model and a trial track, and decimated."""

    station: int
    samples: Complex
    rate_hz: float
    low_hz: float  # the station's passband, from the frequency that was mixed to zero
    high_hz: float
    doppler_hz: float = 0.0  # that frequency at the station, less the same at the geocentre

    @property
    def length_s(self) -> float:
        return self.samples.size / self.rate_hz

    def dechirped(self, drift_hz_per_s: float) -> Complex:
        """With a drift about the middle taken out."""
        if not drift_hz_per_s:
            return self.samples
        time_s = (np.arange(self.samples.size) + 0.5) / self.rate_hz - self.length_s / 2
        return np.asarray(self.samples * turn(-drift_hz_per_s * time_s**2 / 2))
