"""Visibilities for other programs, as FITS-IDI (Greisen 2011, AIPS Memo 114)."""

from .fits_idi import write_fits_idi
from .visibilities import quasar_visibilities, spacecraft_visibilities

__all__ = ["quasar_visibilities", "spacecraft_visibilities", "write_fits_idi"]
