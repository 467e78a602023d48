"""The standard error budget of a Delta-DOR, after CCSDS 500.1-G-2 and DSN 810-005, module 210."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import erfa
import numpy as np

from .._common import Array, Mask
from .._model import C, ScanModel

_TEN_DEGREES_RAD = 0.1745  # the separation at which fluctuations are stated
X_BAND_HZ = 8.42e9  # at which the ionosphere's are
_SHELL = 6371 / (6371 + 450)  # the Earth's radius over the ionosphere's
_PLASMA_S = 13e-12  # at 1 GHz, a right angle from the Sun, and rays that the wind crosses in 1 s
SYSTEMATIC = ("station_position", "earth_orientation", "zenith_troposphere", "ionosphere_shell", "quasar_position")


class BudgetInputs(NamedTuple):
    """One sigma of each. docs/job-file.md gives their meanings."""

    allan_deviation: float
    dispersive_phase_deg: float
    station_position_m: float
    earth_orientation_m: float
    zenith_wet_m: float
    zenith_dry_m: float
    troposphere_fluctuation_m: float
    ionosphere_day_m: float
    ionosphere_night_m: float
    ionosphere_fluctuation_m: float
    solar_wind_m_per_s: float
    quasar_position_nrad: float

    def dispersive_s(self, spanned_hz: float) -> float:
        """In a baseline's group delay: two channels at each of two stations."""
        return 2 * self.dispersive_phase_deg / 360 / spanned_hz


class Measurement(NamedTuple):
    sky_hz: float
    spanned_hz: float
    between_scans_s: float
    spacecraft_noise_s: float
    quasar_noise_s: float


class Sky(NamedTuple):
    """Arrays are over the two stations."""

    separation_rad: float
    spacecraft_elevation_rad: Array
    quasar_elevation_rad: Array
    is_day: Mask
    baseline_m: float  # projected
    from_sun_rad: float

    @property
    def troposphere(self) -> Array:
        """How much more of each station's zenith delay the spacecraft has than the quasar."""
        return _troposphere_mapping(self.spacecraft_elevation_rad) - _troposphere_mapping(self.quasar_elevation_rad)

    @property
    def shell(self) -> Array:
        """Likewise, of its ionosphere."""
        return _shell_mapping(self.spacecraft_elevation_rad) - _shell_mapping(self.quasar_elevation_rad)


class Budget(NamedTuple):
    terms_s: dict[str, float]  # not a number where the geometry is unknown

    @property
    def random_s(self) -> float:
        return math.hypot(*(size_s for name, size_s in self.terms_s.items() if name not in SYSTEMATIC))

    @property
    def systematic_s(self) -> float:
        return math.hypot(*(self.terms_s[name] for name in SYSTEMATIC))


_UNKNOWN_SKY = Sky(np.nan, np.full(2, np.nan), np.full(2, np.nan), np.ones(2, bool), np.nan, np.nan)


def error_budget(inputs: BudgetInputs, measured: Measurement, sky: Sky | None) -> Budget:
    sky = sky or _UNKNOWN_SKY
    theta, dispersion = sky.separation_rad, (X_BAND_HZ / measured.sky_hz) ** 2
    zenith_m = math.hypot(inputs.zenith_wet_m, inputs.zenith_dry_m)
    zenith_ionosphere_m = np.where(sky.is_day, inputs.ionosphere_day_m, inputs.ionosphere_night_m)
    # Beyond a right angle the ray comes no nearer to the Sun than the Earth is.
    nearness = np.sin(np.minimum(sky.from_sun_rad, np.pi / 2)) ** -1.3
    crossing_s = sky.baseline_m / inputs.solar_wind_m_per_s
    terms_s = {
        "quasar_noise": measured.quasar_noise_s,
        "spacecraft_noise": measured.spacecraft_noise_s,
        "clock": measured.between_scans_s * inputs.allan_deviation,
        "dispersive_phase": inputs.dispersive_s(measured.spanned_hz),
        "station_position": theta * inputs.station_position_m / C,
        "earth_orientation": theta * inputs.earth_orientation_m / C,
        "zenith_troposphere": zenith_m * np.linalg.norm(sky.troposphere) / C,
        "troposphere_fluctuation": theta / _TEN_DEGREES_RAD * inputs.troposphere_fluctuation_m / C,
        "ionosphere_shell": np.linalg.norm(zenith_ionosphere_m * sky.shell) * dispersion / C,
        "ionosphere_fluctuation": theta / _TEN_DEGREES_RAD * inputs.ionosphere_fluctuation_m * dispersion / C,
        "solar_plasma": _PLASMA_S * (measured.sky_hz / 1e9) ** -2 * nearness * crossing_s**0.75,
        "quasar_position": sky.baseline_m * inputs.quasar_position_nrad * 1e-9 / C,
    }
    return Budget({name: float(size_s) for name, size_s in terms_s.items()})


def _troposphere_mapping(elevation_rad: Array) -> Array:
    return np.asarray(1 / (np.sin(np.maximum(elevation_rad, 0)) + 0.015))


def _shell_mapping(elevation_rad: Array) -> Array:
    return np.asarray(1 / np.sqrt(1 - (_SHELL * np.cos(elevation_rad)) ** 2))


def sky_of(pair: tuple[int, int], spacecraft: ScanModel, quasars: Sequence[ScanModel], shares: Array) -> Sky | None:
    """Against the reference scans, weighted as the Delta-DOR weights them. None if the job has no positions."""
    own, stations = spacecraft, list(pair)
    if own.direction is None or own.elevation_rad is None or own.sun_elevation_rad is None or own.projected_m is None:
        return None
    # Two quasars on opposite sides cancel a gradient, but not the fluctuations, so their distances are averaged.
    separation_rad = shares @ [erfa.sepp(own.direction, quasar.direction) for quasar in quasars]
    return Sky(
        separation_rad=float(separation_rad),
        spacecraft_elevation_rad=own.elevation_rad[stations],
        quasar_elevation_rad=(shares @ np.array([quasar.elevation_rad for quasar in quasars]))[stations],
        is_day=own.sun_elevation_rad[stations] > 0,
        baseline_m=float(np.linalg.norm(np.diff(own.projected_m[stations], axis=0))),
        from_sun_rad=float(erfa.sepp(own.direction, own.sun_direction)),
    )
