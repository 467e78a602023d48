"""A quasar's fringes, the interference among them, and its delay across the channels."""

from .fringe import Fringes, fit_fringes
from .peak import Peak
from .synthesis import QuasarDelay, calibrated_delay, raw_delay

__all__ = ["Fringes", "Peak", "QuasarDelay", "calibrated_delay", "fit_fringes", "raw_delay"]
