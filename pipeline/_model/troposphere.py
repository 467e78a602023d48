"""The neutral atmosphere: Saastamoinen's zenith delays, and Niell's (1996) mapping functions."""

from typing import Any

import numpy as np

from .._common import DAY_S, NS, Array, Integers
from .tides import Site

_LATITUDES_DEG = (15, 30, 45, 60, 75)
_DRY_MEAN = (
    (1.2769934e-3, 1.2683230e-3, 1.2465397e-3, 1.2196049e-3, 1.2045996e-3),
    (2.9153695e-3, 2.9152299e-3, 2.9288445e-3, 2.9022565e-3, 2.9024912e-3),
    (62.610505e-3, 62.837393e-3, 63.721774e-3, 63.824265e-3, 64.258455e-3),
)
_DRY_SEASONAL = (
    (0.0, 1.2709626e-5, 2.6523662e-5, 3.4000452e-5, 4.1202191e-5),
    (0.0, 2.1414979e-5, 3.0160779e-5, 7.2562722e-5, 11.723375e-5),
    (0.0, 9.0128400e-5, 4.3497037e-5, 84.795348e-5, 170.37206e-5),
)
_DRY_PER_KM = (2.53e-5, 5.49e-3, 1.14e-3)
_WET = (
    (5.8021897e-4, 5.6794847e-4, 5.8118019e-4, 5.9727542e-4, 6.1641693e-4),
    (1.4275268e-3, 1.5138625e-3, 1.4572752e-3, 1.5007428e-3, 1.7599082e-3),
    (4.3472961e-2, 4.6729510e-2, 4.3908931e-2, 4.4526982e-2, 5.4736038e-2),
)


def standard_weather(site: Site) -> tuple[float, float, float]:
    """Return the standard atmosphere's temperature in kelvin, pressure in hectopascals, and relative humidity."""
    kelvin = 293.15 - 0.0065 * site.height_m
    return kelvin, 1013.25 * (kelvin / 293.15) ** 5.26, 0.5


def standard_zenith_m(site: Site) -> tuple[float, float]:
    dry_m, wet_m = surface_zenith_m(site, *standard_weather(site))
    return float(dry_m), float(wet_m)


def surface_zenith_m(site: Site, kelvin: Any, pressure_hpa: Any, humidity: Any) -> tuple[Any, Any]:
    """Return Saastamoinen's dry and wet zenith delays for the weather at the ground. `humidity` is from 0 to 1."""
    vapour_hpa = humidity * 6.11 * np.exp(17.269 * (kelvin - 273.15) / (kelvin - 35.85))
    gravity = 1 - 0.00266 * np.cos(2 * site.latitude_rad) - 0.28e-6 * site.height_m
    return 0.0022768 * pressure_hpa / gravity, 0.002277 * (1255 / kelvin + 0.05) * vapour_hpa


def _fraction(sine: Array, a: Array | float, b: Array | float, c: Array | float) -> Array:
    return np.asarray((1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c))))


def slant_m(site: Site, sine_elevation: Array, time_ns: Integers, total_zenith_m: Array | None) -> Array:
    """Return the slant path in metres: `dry zenith x dry mapping + wet zenith x wet mapping`.

    A measured `total_zenith_m` replaces the standard one; its excess over the dry part counts as wet.
    """
    # The functions fail below about 2 degrees, so the elevation is held above that, smoothly.
    sine = 0.035 + 0.004 * np.logaddexp(0, (sine_elevation - 0.035) / 0.004)
    mean, seasonal, wet = (
        [float(np.interp(abs(np.degrees(site.latitude_rad)), _LATITUDES_DEG, row)) for row in table]
        for table in (_DRY_MEAN, _DRY_SEASONAL, _WET)
    )
    winter = np.cos(2 * np.pi * (time_ns / NS / DAY_S - 27) / 365.25) * np.sign(site.latitude_rad)
    dry = _fraction(sine, *(m - s * winter for m, s in zip(mean, seasonal)))
    dry = dry + (1 / sine - _fraction(sine, *_DRY_PER_KM)) * site.height_m / 1e3
    dry_m, wet_m = standard_zenith_m(site)
    return np.asarray(
        dry_m * dry + (wet_m if total_zenith_m is None else total_zenith_m - dry_m) * _fraction(sine, *wet)
    )
