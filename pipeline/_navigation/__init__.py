"""What navigators take from the delays: Delta-DOR, the offset on the sky, and checks on both."""

from .budget import SYSTEMATIC, Budget, BudgetInputs, Measurement, error_budget, sky_of
from .closure import Closure, closure
from .delta_dor import DeltaDor, delta_dor
from .divergence import Divergence
from .observables import Observed, as_observed
from .sky_offset import SkyOffset, sky_offset
from .two_bands import BandDelays, IonosphereFree, without_ionosphere

__all__ = [
    "SYSTEMATIC",
    "BandDelays",
    "Budget",
    "BudgetInputs",
    "Closure",
    "DeltaDor",
    "Divergence",
    "IonosphereFree",
    "Measurement",
    "Observed",
    "SkyOffset",
    "as_observed",
    "closure",
    "delta_dor",
    "error_budget",
    "sky_of",
    "sky_offset",
    "without_ionosphere",
]
