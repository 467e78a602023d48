"""Everything that runs at the sample rate. Private: nothing here is a stable interface.

The back ends `reference`, `cpu` and `cuda` are imported only when they are asked for.
"""

from .backends import choose_backend, open_backend
from .examples import TWO_BIT
from .interface import Backend, BackendUnavailable, Encoding, Packed, Spectra, Stream, ToneSums
from .selftest import EVERY_FORMAT, MOST_ROUNDING_NOISE, TOLERANCE_RAD, rounding_noise, samples_per_s, worst_error_rad

__all__ = [
    "EVERY_FORMAT",
    "MOST_ROUNDING_NOISE",
    "TOLERANCE_RAD",
    "TWO_BIT",
    "Backend",
    "BackendUnavailable",
    "Encoding",
    "Packed",
    "Spectra",
    "Stream",
    "ToneSums",
    "choose_backend",
    "open_backend",
    "rounding_noise",
    "samples_per_s",
    "worst_error_rad",
]
