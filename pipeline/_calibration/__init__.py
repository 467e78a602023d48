"""The clocks and the instruments through a pass, from its calibrator scans."""

from .baseline import Calibration
from .modes import ModeCalibration, best_mode

__all__ = ["Calibration", "ModeCalibration", "best_mode"]
