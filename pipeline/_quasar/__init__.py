"""A quasar's fringes, the interference among them, and its delay across the channels."""

from .fringe import Fringes, fit_fringes
from .peak import Peak
from .plain_fit import FringeFit, fit_fringe
from .synthesis import QuasarDelay, calibrated_delay, raw_delay

__all__ = ["FringeFit", "Fringes", "Peak", "QuasarDelay", "calibrated_delay", "fit_fringe", "fit_fringes", "raw_delay"]
