"""What navigators take from the delays: Delta-DOR, referenced phase, the offset on the sky, and Doppler."""

from .budget import SYSTEMATIC, X_BAND_HZ, Budget, BudgetInputs, Measurement, Sky, error_budget, sky_of
from .closure import Closure, closure
from .cycle_model import Epoch, Priors
from .delta_dor import DeltaDor, delta_dor
from .divergence import Divergence
from .doppler import Doppler, received, residual_rate
from .live_beam import LiveBeam
from .observables import Observed, as_observed
from .referenced import Companion, Difference, Level, ReferencedDelays, ReferencePhase, difference, in_the_same_beam
from .sky_map import SkyMap, sky_map
from .sky_offset import SkyOffset, sky_offset
from .triangles import Arc, Triangle, triangles
from .two_bands import BandDelays, IonosphereFree, without_ionosphere
from .whole_cycles import CycleSolution, solve_cycles

__all__ = [
    "SYSTEMATIC",
    "X_BAND_HZ",
    "Arc",
    "BandDelays",
    "Budget",
    "BudgetInputs",
    "Closure",
    "Companion",
    "CycleSolution",
    "DeltaDor",
    "Difference",
    "Divergence",
    "Doppler",
    "Epoch",
    "IonosphereFree",
    "Level",
    "LiveBeam",
    "Measurement",
    "Observed",
    "Priors",
    "ReferencePhase",
    "ReferencedDelays",
    "Sky",
    "SkyMap",
    "SkyOffset",
    "Triangle",
    "as_observed",
    "closure",
    "delta_dor",
    "difference",
    "error_budget",
    "in_the_same_beam",
    "received",
    "residual_rate",
    "sky_map",
    "sky_of",
    "sky_offset",
    "solve_cycles",
    "triangles",
    "without_ionosphere",
]
