"""A quasar's fringes, the interference among them, and its delay across the channels."""

from .fringe import Fringes, Peak, combined_sigma, fit_fringes
from .synthesis import QuasarDelay, calibrated_delay, raw_delay

__all__ = ["Fringes", "Peak", "QuasarDelay", "calibrated_delay", "combined_sigma", "fit_fringes", "raw_delay"]
