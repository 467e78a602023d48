"""The simulated world. It shares no code with the correlator, so that their sign errors cannot cancel.

Times are seconds from the scenario's start.
"""

import copy
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from .scenario import SITES_M, Band, Floats, Scenario

LIGHT_M_PER_S = 299_792_458.0
_EARTH_RAD_PER_S = 7.292115e-5
# Where each source stands overhead at the start, in degrees east and north.
_OVERHEAD_DEG = {"CAL": (150.0, 35.0), "REF": (139.0, 13.0), "PROBE": (137.0, 15.0)}
_IONOSPHERE = 1.34454e9  # seconds of group delay, at 1 Hz and 1 TECU
_ECHO_PERIODS = 1.5, 6.0  # of the ripple across a channel
_APART_PERIODS_S = 1800, 50_000
_TEC_TIME_S = 14_000  # a radian of the ionosphere's daily round
_LEAST_SINE = 0.05  # of an elevation
_UNDER_SHELL = 0.94  # the Earth's radius over the ionosphere's
_INTERMEDIATE_HZ = 300e6
_NOISE_STEP_S = 0.005
_PLASMA_STEP_S = 0.02


def turbulence_s(random: np.random.Generator, points: int, rms_at_300_s: float) -> Floats:
    """Fractional Brownian motion at 1 s steps, with structure function exponent 5/3, by circulant embedding."""
    lag = np.arange(points + 1.0)
    step_covariance = (np.abs(lag - 1) ** (5 / 3) - 2 * lag ** (5 / 3) + (lag + 1) ** (5 / 3)) / 2
    spectrum = np.fft.rfft(np.r_[step_covariance, step_covariance[-2:0:-1]]).real
    steps = np.fft.irfft(np.sqrt(np.maximum(spectrum, 0)) * np.fft.rfft(random.normal(size=2 * points)))
    return np.asarray(np.cumsum(steps[:points]) * rms_at_300_s / 300 ** (5 / 6), float)


class Truth:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        random = scenario.random(0)
        count = len(scenario.recorders)
        spare = random.normal(size=(count, 3)) * 0.2 + np.array(SITES_M["Bj"]) / 6.37e6
        self.position_m = np.r_[list(SITES_M.values()), 6.37e6 * spare / np.linalg.norm(spare, axis=1)[:, None]][:count]
        self._pattern = np.r_[0, 1, -0.6, random.uniform(-1, 1, count)][:count]
        self._clock_s = random.uniform(-1, 1, count) * scenario.clock_spread_s
        channels = max(len(recorder.bands or scenario.bands) for recorder in scenario.recorders)
        self._phase_cycles = random.uniform(-1, 1, (count, channels)) * scenario.channel_phase_cycles
        self._channel_delay_s = random.uniform(-1, 1, (count, channels)) * scenario.channel_delay_s
        self._channel_drift = (
            random.normal(size=(count, channels)) * scenario.channel_drift_cycles / scenario.duration_s
        )
        self._wander_rad = random.uniform(0, 2 * np.pi, 2)
        self._noise_time_s = np.arange(-2, scenario.duration_s + 2, _NOISE_STEP_S)
        steps = random.normal(size=self._noise_time_s.size) * scenario.phase_noise_cycles * _NOISE_STEP_S**0.5
        self._noise_cycles = np.cumsum(steps)
        self._troposphere = [self._path(random) for _ in range(count)] if scenario.turbulence_s else []
        self._plasma = [self._scintillation(random) for _ in range(count)] if scenario.plasma_s else []
        filters = scenario.random(5)
        self._curve_cycles = filters.uniform(0.3, 1, (count, channels)) * scenario.curve_deg / 360
        self._echo_periods = filters.uniform(*_ECHO_PERIODS, (count, channels))
        self._echo_cycles = filters.uniform(0, 1, (count, channels))
        self._reset_cycles = filters.uniform(0, 1, (len(scenario.jumps), channels))
        media = scenario.random(6)
        self.zenith = media.normal(size=(count, 3))  # in sigmas: the troposphere, the ionosphere, and its change
        periods_s = np.exp(media.uniform(np.log(_APART_PERIODS_S[0]), np.log(_APART_PERIODS_S[1]), (count, 4)))
        self._apart = np.stack([periods_s, media.uniform(0, 2 * np.pi, (count, 4))], axis=1)
        self._misplaced = media.normal(size=(count, 3))
        self._dispersive = media.normal(size=(count, channels))
        cooling = scenario.random(7)
        self._cooling_cycles = cooling.normal(size=(count, channels)) * 2**0.5 * scenario.channel_wander_deg / 360
        self._cooling_s = cooling.uniform(600, 1200, (count, 2))  # its period, and when it starts
        self.quasar_rad = {
            name: cooling.normal(size=2) * (scenario.sky.quasar_nrad if scenario.sky else 0) * 1e-9 * (name != "PROBE")
            for name in _OVERHEAD_DEG
        }
        self.crafts = [self if craft is scenario else Truth(craft) for craft in scenario.crafts().values()]

    def as_in(self, scenarios: Sequence[Scenario]) -> "Truth":
        """Return the same clocks, receivers and weather under other scenarios: one for each spacecraft in a beam."""
        crafts = [copy.copy(self) for _ in scenarios]
        for craft, scenario in zip(crafts, scenarios):
            craft.scenario = scenario
            craft.crafts = crafts
        return crafts[0]

    @property
    def has_filters(self) -> bool:
        return bool(self.scenario.curve_deg or self.scenario.ripple_deg)

    def _scintillation(self, random: np.random.Generator) -> CubicSpline:
        """Kolmogorov turbulence too, but fast."""
        time_s = np.arange(-3, self.scenario.duration_s + 3, _PLASMA_STEP_S)
        rms_s = self.scenario.plasma_s * (300 * _PLASMA_STEP_S) ** (5 / 6)
        return CubicSpline(time_s, turbulence_s(random, time_s.size, rms_s))

    def _path(self, random: np.random.Generator) -> CubicSpline:
        """The straight line between the first and last scans cannot be told from a clock, so it is left out."""
        scenario = self.scenario
        time_s = np.arange(-30.0, scenario.duration_s + 30)
        path_s = turbulence_s(random, time_s.size, scenario.turbulence_s / 2**0.5)
        ends = [
            np.abs(time_s - s.start_s - s.duration_s / 2) <= s.duration_s / 2 + 0.5
            for s in (scenario.scans[0], scenario.scans[-1])
        ]
        if len(scenario.scans) > 1:
            path_s -= np.polyval(
                np.polyfit([time_s[e].mean() for e in ends], [path_s[e].mean() for e in ends], 1), time_s
            )
        return CubicSpline(time_s, path_s)

    def model_s(self, source: str, station: int, time_s: Floats) -> Floats:
        """A plane wave on a turning Earth: how much later than the geocentre a station gets it."""
        if self.scenario.geometry:
            return self.scenario.geometry(source, station, time_s)
        return np.asarray(-self.direction(source, time_s) @ self.position_m[station] / LIGHT_M_PER_S)

    def direction(self, source: str, time_s: Floats, moved_rad: Floats | None = None) -> Floats:
        """Fixed to the Earth, as [..., 3]; perhaps moved east and north on the sky."""
        east, north = np.radians(_OVERHEAD_DEG[source])
        east += np.radians(self.scenario.sky.east_deg - _OVERHEAD_DEG["PROBE"][0]) if self.scenario.sky else 0
        east = east - _EARTH_RAD_PER_S * time_s
        if moved_rad is not None:
            east = east + moved_rad[0] / np.cos(north)
            north = north + moved_rad[1]
        return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north) + 0 * east], axis=-1)

    def moved_s(self, station: int, time_s: Floats, moved_rad: Floats, source: str = "PROBE") -> Floats:
        """What moving a source on the sky adds to a station's delay."""
        change = self.direction(source, time_s, moved_rad) - self.direction(source, time_s)
        return np.asarray(-change @ self.position_m[station] / LIGHT_M_PER_S)

    def elevation_rad(self, source: str, station: int, time_s: Floats) -> Floats:
        up = self.position_m[station] / np.linalg.norm(self.position_m[station])
        return np.asarray(np.arcsin(self.direction(source, time_s) @ up))

    def _slant_s(self, source: str, station: int, time_s: Floats) -> Floats | float:
        """What differs from source to source: the troposphere, and the error of the station's position."""
        if not (sky := self.scenario.sky):
            return 0.0
        zenith_s = sky.zenith_m * self.zenith[station, 0] / LIGHT_M_PER_S
        periods_s, start_rad = self._apart[station]
        waves = np.sin(2 * np.pi * np.divide.outer(time_s, periods_s) + start_rad)
        apart_s = sky.apart_s * waves.sum(axis=-1) / periods_s.size**0.5
        sine = np.maximum(np.sin(self.elevation_rad(source, station, time_s)), _LEAST_SINE)
        misplaced_s = self.direction(source, time_s) @ self._misplaced[station] * sky.position_m / LIGHT_M_PER_S
        catalogue_s = self.moved_s(station, time_s, self.quasar_rad[source], source) if sky.quasar_nrad else 0
        return np.asarray(zenith_s / sine + apart_s * (source == "PROBE") - misplaced_s + catalogue_s)

    def tec_tecu(self, source: str, station: int, time_s: Floats) -> Floats:
        if self.scenario.tec_tecu or not (sky := self.scenario.sky):
            return self.scenario.tec_tecu(source, station, time_s) if self.scenario.tec_tecu else 0 * time_s
        slant = 1 / np.sqrt(1 - (_UNDER_SHELL * np.cos(self.elevation_rad(source, station, time_s))) ** 2)
        _, steady, changing = self.zenith[station]
        return np.asarray(sky.zenith_tecu * (steady + changing * np.sin(time_s / _TEC_TIME_S)) * slant / 2**0.5)

    def residual_s(self, source: str, station: int, time_s: Floats) -> Floats:
        """What the model does not know of the path."""
        media_s = self._troposphere[station](time_s) if self._troposphere else 0
        plasma_s = self._plasma[station](time_s) if self._plasma and source == "PROBE" else 0
        media_s = media_s + self._slant_s(source, station, time_s)
        return np.asarray(self.orbit_error_s(source, station, time_s) + media_s + plasma_s)

    def orbit_error_s(self, source: str, station: int, time_s: Floats) -> Floats:
        if self.scenario.misplaced_s:
            return self.scenario.misplaced_s(source, station, time_s)
        if sky := self.scenario.sky:
            hours = (time_s - self.scenario.duration_s / 2) / 3600
            moved_nrad = np.array([at + drift * hours for at, drift in zip(sky.offset_nrad, sky.drift_nrad_per_h)])
            return np.asarray(self.moved_s(station, time_s, moved_nrad * 1e-9) * (source == "PROBE"))
        error_s = self.scenario.orbit_error_s + self.scenario.orbit_error_rate * time_s
        error_s += self.scenario.orbit_error_acceleration * np.maximum(time_s - self.scenario.burn_s, 0) ** 2 / 2
        return np.asarray(error_s * self._pattern[station] * (source == "PROBE"))

    def unknown_clock_s(self, station: int, time_s: Floats) -> Floats:
        offset_s = self._clock_s[station] + self.scenario.recorders[station].hidden_offset_s
        offset_s += sum(
            jump.clock_s * (time_s > jump.time_s) for jump in self.scenario.jumps if jump.station == station
        )
        return np.asarray(offset_s + self.scenario.clock_drift * self._pattern[station] * time_s)

    def flight_s(self, source: str, station: int, reading_s: Floats) -> Floats:
        """How long before a station's clock showed `reading_s` its wavefront passed the geocentre."""
        known_s = self.scenario.recorders[station].clock_offset_s
        clock_s = known_s + self.unknown_clock_s(station, reading_s - known_s)
        path_s = np.zeros_like(reading_s)
        for _ in range(4):
            time_s = reading_s - clock_s - path_s
            path_s = self.model_s(source, station, time_s) + self.residual_s(source, station, time_s)
        return np.asarray(clock_s + path_s)

    def response(
        self, source: str, station: int, channel: int, sky_hz: Floats | float, time_s: Floats
    ) -> tuple[Floats, Floats]:
        """Return the phase that receiver, feed and ionosphere add at a frequency, in cycles, and their group delay."""
        cycles, delay_s = self._receiver(station, channel, sky_hz, time_s)
        if self.scenario.sky and source == "PROBE":
            cycles = cycles + self.scenario.sky.dispersive_deg / 360 * self._dispersive[station, channel]
        if self.scenario.feed_cycles:
            cycles = cycles + self.scenario.feed_cycles(source, station, time_s)
        tec = self.tec_tecu(source, station, time_s)
        return cycles + _IONOSPHERE * tec / sky_hz, delay_s + _IONOSPHERE * tec / sky_hz**2

    def comb(self, station: int, channel: int, band: Band, time_s: Floats) -> Iterator[tuple[float, Floats]]:
        """Yield the frequency and the phase of each phase-cal tone in a band. They pass through the receiver alone."""
        if spacing_hz := self.scenario.recorders[station].phase_cal_hz:
            late_s = sum(
                jump.comb_s * (time_s > jump.time_s) for jump in self.scenario.jumps if jump.station == station
            )
            for harmonic in range(int(band.low_hz // spacing_hz) + 1, math.ceil(sum(band) / spacing_hz)):
                sky_hz = harmonic * spacing_hz
                cycles = self.scenario.random(8, station, harmonic).random() - sky_hz * late_s
                yield sky_hz, cycles + self._receiver(station, channel, sky_hz, time_s)[0]

    def _receiver(self, station: int, channel: int, sky_hz: Floats | float, time_s: Floats) -> tuple[Floats, Floats]:
        low_hz, width_hz = (self.scenario.recorders[station].bands or self.scenario.bands)[channel]
        delay_s = self._channel_delay_s[station, channel]
        cycles = self._phase_cycles[station, channel] + self._channel_drift[station, channel] * time_s
        cycles = cycles - self.scenario.recorders[station].oscillator_offset_hz * time_s
        for jump, reset_cycles in zip(self.scenario.jumps, self._reset_cycles):
            if jump.station == station:
                step_cycles = reset_cycles[channel] * jump.resets_phases + jump.channel_cycles * (
                    channel == jump.channel
                )
                step_cycles -= (sky_hz - self.scenario.carrier_hz + _INTERMEDIATE_HZ) * jump.if_slip_s
                cycles = cycles + (step_cycles - (sky_hz - low_hz) * jump.sample_slip_s) * (time_s > jump.time_s)
                delay_s = delay_s + (jump.if_slip_s + jump.sample_slip_s) * (time_s > jump.time_s)
        if self.scenario.channel_wander_deg:
            period_s, start_s = self._cooling_s[station]
            cycles = cycles + self._cooling_cycles[station, channel] * np.sin(
                2 * np.pi * (time_s - 20 * start_s) / period_s
            )
        return cycles - (sky_hz - low_hz - width_hz / 2) * self._channel_delay_s[station, channel], delay_s

    def filter_cycles(self, station: int, channel: int, received_hz: Floats) -> Floats:
        """What a channel's filter adds to that, at the frequency that reaches the station."""
        low_hz, width_hz = (self.scenario.recorders[station].bands or self.scenario.bands)[channel]
        place = (received_hz - low_hz) / width_hz
        echo_cycles = self._echo_periods[station, channel] * place + self._echo_cycles[station, channel]
        ripple_cycles = self.scenario.ripple_deg / 360 * np.sin(2 * np.pi * echo_cycles)
        return np.asarray(self._curve_cycles[station, channel] * (2 * place - 1) ** 2 + ripple_cycles)

    def offset_hz(self, time_s: Floats) -> Floats:
        """The carrier's smooth offset from its nominal frequency."""
        offset_hz = self.scenario.carrier_offset_hz + self.scenario.drift_hz_per_s * time_s
        for start_s, step_hz, drift_hz_per_s in self.scenario.changes:
            offset_hz = offset_hz + (time_s > start_s) * (step_hz + drift_hz_per_s * (time_s - start_s))
        return np.asarray(offset_hz)

    def jitter_cycles(self, time_s: Floats) -> Floats:
        """The oscillator's wander and phase noise."""
        wander = sum(
            period_s / (4 * np.pi) * np.sin(2 * np.pi * time_s / period_s + start)
            for period_s, start in zip((7.3, 19.1), self._wander_rad)
        )
        return np.asarray(self.scenario.wander_hz * wander + np.interp(time_s, self._noise_time_s, self._noise_cycles))

    def carrier_cycles(self, time_s: Floats) -> Floats:
        """The carrier's phase at the geocentre, beyond that of its nominal frequency."""
        cycles = time_s * (self.scenario.carrier_offset_hz + self.scenario.drift_hz_per_s * time_s / 2)
        for start_s, step_hz, drift_hz_per_s in self.scenario.changes:
            since_s = np.maximum(time_s - start_s, 0)
            cycles = cycles + since_s * (step_hz + drift_hz_per_s * since_s / 2)
        return np.asarray(cycles + self.jitter_cycles(time_s))

    def visible(self, station: int, time_s: Floats) -> Floats:
        """Zero during a station's dropouts."""
        seen = np.ones(time_s.shape)
        for dropout in self.scenario.dropouts:
            if dropout.station == station:
                seen[(time_s >= dropout.start_s) & (time_s < dropout.start_s + dropout.duration_s)] = 0
        return seen
