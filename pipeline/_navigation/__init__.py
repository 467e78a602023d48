"""What navigators take from the delays: Delta-DOR, the offset on the sky, and checks on both."""

from .closure import Closure, closure
from .delta_dor import DeltaDor, delta_dor
from .divergence import Divergence
from .observables import Observed, as_observed
from .sky_offset import SkyOffset, sky_offset

__all__ = [
    "Closure",
    "DeltaDor",
    "Divergence",
    "Observed",
    "SkyOffset",
    "as_observed",
    "closure",
    "delta_dor",
    "sky_offset",
]
