"""What the error sources' partial derivatives need of the sky and of the receivers."""

from functools import cached_property

import erfa
import numpy as np
from scipy import sparse

from .._common import Array, Integers, Mask, signs_of, station_variances
from .._measurement import Receivers
from .._model import PassSchedule, ScanModel
from .observations import Coordinates, Observations, matrix_of

# From the spacecraft, where the job gives no places.
_ASSUMED_SEPARATION_RAD = {"spacecraft": np.radians(0.1), "reference": np.radians(2), "calibrator": np.radians(20)}
_EARTH_RAD_PER_S = 7.292115e-5
_SHELL = 6371 / (6371 + 450)  # the Earth's radius over the ionosphere's


class Geometry:
    """Arrays are over the epochs, unless they are marked."""

    def __init__(
        self, observations: Observations, schedule: PassSchedule, models: dict[int, ScanModel], receivers: Receivers
    ) -> None:
        self.observations = observations
        self.schedule = schedule
        self.receivers = receivers
        self.models = [models[point.scan] for point in observations.points]  # [point]
        self.scans = [schedule.scans[point.scan] for point in observations.points]  # [point]
        self.is_known = all(model.elevation_rad is not None and model.direction is not None for model in self.models)
        self.time_s = observations.time_s
        self.source = np.array([scan.source for scan in self.scans])[observations.epoch_point]
        self.is_quasar: Mask = observations.is_quasar[observations.epoch_point]
        self.is_mean: Mask = np.isin(np.arange(self.time_s.size), observations.mean_epoch)
        self.channels = max(len(receivers.channels), int(observations.coordinates.channel.max()) + 1, 1)
        # These have one more entry, for phases that no channel serves.
        self._mode = np.zeros(self.channels + 1, int)
        self._edges_hz = np.zeros((self.channels + 1, 3))  # the channel's lower edge and middle, and its band's middle
        for number, mode in enumerate(receivers.modes):
            low_hz, width_hz = np.array([channel[:2] for channel in mode.channels]).T
            middle_hz = low_hz + width_hz / 2
            band_hz = np.full(low_hz.size, middle_hz[mode.recorded].mean() if mode.recorded.any() else 0.0)
            self._mode[mode.first : mode.first + low_hz.size] = number
            self._edges_hz[mode.first : mode.first + low_hz.size] = np.column_stack([low_hz, middle_hz, band_hz])

    def in_channel(self, at: Coordinates) -> Array:
        """Return one for each phase's channel, as [phase, channel]."""
        return np.equal.outer(at.channel, np.arange(self.channels)) * 1.0

    def mode_of(self, channel: Integers) -> Integers:
        return np.asarray(self._mode[channel])

    def in_mode(self, at: Coordinates) -> Array:
        return np.equal.outer(self.mode_of(at.channel), np.arange(max(len(self.receivers.modes), 1))) * 1.0

    def offsets_hz(self, at: Coordinates) -> Array:
        """Return each phase's frequency from its channel's lower edge and middle, and from its band's middle."""
        edges_hz = self._edges_hz[at.channel].T
        return np.asarray((at.frequency_hz - edges_hz) * (edges_hz > 0))

    @cached_property
    def carriers(self) -> list[tuple[str, int]]:
        """For each point, its source and the mode of its carrier's channel."""
        modes = self.mode_of(np.array([point.carrier.channel[0] for point in self.observations.points]))
        return [(scan.source, mode) for scan, mode in zip(self.scans, modes.tolist())]

    @cached_property
    def averaging(self) -> sparse.csr_array:
        """As [epoch, epoch]. It gives a point's mean epoch the mean of the values at the point's other epochs."""
        rows: list[dict[int, float]] = [{epoch: 1.0} for epoch in range(self.time_s.size)]
        for point, epoch in zip(self.observations.points, self.observations.mean_epoch.tolist()):
            rows[epoch] = dict.fromkeys(range(epoch - point.time_s.size, epoch), 1 / point.time_s.size)
        return matrix_of(rows, self.time_s.size)

    def _by_point(self, name: str) -> Array:
        return np.array([getattr(model, name) for model in self.models])[self.observations.epoch_point]

    @cached_property
    def elevation_rad(self) -> Array:
        """As [station, epoch]. The model gives it at each scan's middle, so its rate comes from the source's scans."""
        if not self.is_known:
            return np.full((self.schedule.stations, self.time_s.size), np.pi / 2)
        elevation_rad = self._by_point("elevation_rad").T
        middle_s = np.array([scan.start_s + scan.middle_s for scan in self.scans])[self.observations.epoch_point]
        for station, source in ((n, name) for n in range(len(elevation_rad)) for name in np.unique(self.source)):
            epochs = np.flatnonzero((self.source == source) & (elevation_rad[station] != 0))
            known_s, first, scan = np.unique(middle_s[epochs], return_index=True, return_inverse=True)
            if known_s.size > 1:
                rate = np.gradient(elevation_rad[station, epochs[first]], known_s)
                elevation_rad[station, epochs] += rate[scan] * (self.time_s - middle_s)[epochs]
        return elevation_rad

    @cached_property
    def troposphere_mapping(self) -> Array:
        return np.asarray(1 / (np.sin(np.maximum(self.elevation_rad, 0)) + 0.015))

    @cached_property
    def shell_mapping(self) -> Array:
        return np.asarray(1 / np.sqrt(1 - (_SHELL * np.cos(self.elevation_rad)) ** 2))

    @cached_property
    def is_day(self) -> Mask:
        """As [station]: at any time in the pass."""
        if not self.is_known:
            return np.ones(self.schedule.stations, bool)
        return np.asarray((self._by_point("sun_elevation_rad") > 0).any(axis=0))

    @cached_property
    def separation_rad(self) -> Array:
        """Return each epoch's angle on the sky from the spacecraft that is observed nearest in time.

        Of several spacecraft in one beam, that is the job's first. Where directions are unknown, usual angles are
        assumed.
        """
        points = self.observations.points
        is_first = [
            scan.kind == "spacecraft" and self.schedule.companion_of(point.scan) is None
            for scan, point in zip(self.scans, points)
        ]
        first = np.flatnonzero(is_first) if any(is_first) else np.zeros(1, int)
        middle_s = np.array([point.middle_s for point in points])
        separation_rad = np.zeros(len(points))
        for number in np.setdiff1d(np.arange(len(points)), first):
            if self.is_known:
                nearest = first[abs(middle_s[first] - middle_s[number]).argmin()]
                separation_rad[number] = erfa.sepp(self.models[number].direction, self.models[nearest].direction)
            else:
                separation_rad[number] = _ASSUMED_SEPARATION_RAD[self.scans[number].kind]
        return np.asarray(separation_rad[self.observations.epoch_point])

    @cached_property
    def projected_m(self) -> Array:
        """As [station, epoch, 3]: each station's position across the line of sight."""
        if not self.is_known:
            return np.zeros((self.schedule.stations, self.time_s.size, 3))
        return self._by_point("projected_m").swapaxes(0, 1)

    @cached_property
    def earth_fixed_direction(self) -> Array:
        """As [station, epoch, 3]: the unit vector to the source, in a frame that turns with the Earth."""
        x, y, z = self._by_point("direction").T
        equatorial = (x + 1j * y) * np.exp(-1j * _EARTH_RAD_PER_S * self.time_s)
        direction = np.column_stack([equatorial.real, equatorial.imag, z])
        return np.broadcast_to(direction, (self.schedule.stations, *direction.shape))

    @cached_property
    def solar_plasma(self) -> Array:
        """As [station, epoch]: the factor `sin(angle from the Sun)^-1.3 (baseline / wind speed)^0.75` of DSN 810-005.

        Each station has the share that adds up best to its baselines'.
        """
        factor = np.zeros((len(self.scans), self.schedule.stations))
        for number, (scan, model) in enumerate(zip(self.scans, self.models)) if self.is_known else ():
            assert model.projected_m is not None
            signs = signs_of(len(self.schedule.baselines))
            signs = signs[abs(signs)[:, scan.stations].sum(axis=1) == 2]
            crossing_s = np.linalg.norm(signs @ model.projected_m, axis=1) / self.schedule.budget.solar_wind_m_per_s
            # Beyond a right angle the ray comes no nearer to the Sun than the Earth is.
            angle_rad = np.clip(erfa.sepp(model.direction, model.sun_direction), 1e-3, np.pi / 2)
            if len(signs) == 1:
                factor[number] = abs(signs[0]) * crossing_s**0.75 / 2**0.5
            elif crossing_s.any():
                factor[number] = np.sqrt(station_variances(signs, crossing_s**0.75))
            factor[number] *= np.sin(angle_rad) ** -1.3
        return factor[self.observations.epoch_point].T

    @cached_property
    def partial_s(self) -> Array:
        """As [station, epoch, 2]: a spacecraft's delay for a radian east and north. Zero where it is not known."""
        partial_s = np.zeros((self.time_s.size, self.schedule.stations, 2))
        for epoch, number in enumerate(self.observations.epoch_point.tolist()):
            if self.models[number].partial_s is not None:
                partial_s[epoch] = self.models[number].partial_at(self.time_s[epoch] - self.scans[number].start_s)
        return (
            np.asarray(self.averaging @ partial_s.reshape(len(partial_s), -1)).reshape(partial_s.shape).swapaxes(0, 1)
        )

    def process(
        self,
        correlation_s: float,
        exponent: float = 2.0,
        *,
        where: Mask | None = None,
        apart: np.ndarray | None = None,
        tolerance: float = 1e-13,
    ) -> Array:
        """Return a square root, as [epoch, term], of the correlation `1 / (1 + (lag / correlation_s)^exponent)`.

        An exponent of 2 gives a smooth process, 5/3 Kolmogorov turbulence, and 1 a random walk. The process is zero
        outside `where`, and independent between epochs whose labels in `apart` differ. Terms with less than
        `tolerance` of the greatest one's variance are left out.
        """
        included = ~self.is_mean if where is None else where & ~self.is_mean
        labels = np.zeros(self.time_s.size) if apart is None else apart
        blocks = [np.zeros((self.time_s.size, 0))]
        for label in np.unique(labels[included]):
            epochs = np.flatnonzero(included & (labels == label))
            lag_s = abs(self.time_s[epochs, None] - self.time_s[epochs])
            variance, directions = np.linalg.eigh(1 / (1 + (lag_s / correlation_s) ** exponent))
            kept = variance > tolerance * variance[-1]
            blocks.append(np.zeros((self.time_s.size, kept.sum())))
            # The sign makes a constant's one term positive.
            blocks[-1][epochs] = directions[:, kept] * np.sqrt(variance[kept]) * np.sign(directions[0, kept] + 1e-300)
        return np.asarray(self.averaging @ np.hstack(blocks))
