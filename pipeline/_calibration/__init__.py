"""The clocks and the instruments through a pass, from its calibrator scans."""

from .applied import AppliedCalibration
from .band import Fault, calibrate_band, with_counts
from .baseline import Calibration
from .carry import carry
from .chain import Link, link_legs
from .legs import Leg
from .modes import ModeCalibration, best_mode
from .reference import ReferenceDelay, as_its_own_calibrator, reference_delay
from .step import Knot, Stability

__all__ = [
    "AppliedCalibration",
    "Calibration",
    "Fault",
    "Knot",
    "Leg",
    "Link",
    "ModeCalibration",
    "ReferenceDelay",
    "Stability",
    "as_its_own_calibrator",
    "best_mode",
    "calibrate_band",
    "carry",
    "link_legs",
    "reference_delay",
    "with_counts",
]
