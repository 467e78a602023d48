"""What a pass's referenced phases are made of, as a linear model. docs/whole-cycles.md gives it in words.

Each epoch gives a phase delay, `p = path - ionosphere + N / f`, and most give a level, `phase less group delay =
-2 ionosphere + N / f`. The path is the sky offset along the baseline, and what differs of the troposphere.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._common import Array, Integers
from .._model import SPIN_RAD_PER_S, C
from .budget import X_BAND_HZ, BudgetInputs, Sky
from .referenced import Level

_MEDIA_S = 3600.0  # for which the media between the sources stay alike
_MEDIA_S_PER_RAD = 3e-12 / np.radians(2)  # their least rms on a baseline, by the sources' separation
_IONOSPHERE_S = 7200.0  # for which the ionosphere's large-scale shape stays alike
_LEAST_MEDIA_S = 0.1e-12  # for what is not modelled
_PARTIAL_ERROR = 1e-4  # aberration; a near source's unknown range comes on top
_OWN_SHARE = 0.05  # of a baseline's noise variance belongs to neither station
_EARTH_S = 0.01  # a station's path for a radian on the sky, where the geometry is unknown
_ANY_RAD, _ANY_RAD_PER_S, _ANY_CYCLES = 1e-2, 1e-5, 1e7  # priors that constrain nothing
_LEAST_FREE_S = 1e-9  # by how much a free path may wander


class Epoch(NamedTuple):
    """The mean of some minutes of one arc on one baseline."""

    arc: int  # its whole number's place among the unknowns
    pair: tuple[int, int]
    time_s: float
    sky_hz: float
    phase_cycles: float
    sigma_s: float
    level: Level | None
    dispersive_s: float  # the instruments' error in the group delay, which lasts for the whole pass
    source: str
    partial_s: Array | None  # [2]: of the baseline's delay, for a radian east and north
    sky: Sky | None


class Priors(NamedTuple):
    """One sigma of each."""

    budget: BudgetInputs
    drift_rad_per_s: float | None  # None if the orbit's error may move in any way
    zenith_m: float
    ionosphere_m: float  # at the zenith and X band; the budget's, if those are more
    changing_s: float  # not a sigma: by how much the ionosphere is seen to change on a baseline, at X band
    separation_rad: float  # not a sigma: what is assumed if the sources' places are unknown
    parallax: float  # the Earth's radius over the source's distance
    station_s2: Array  # [station]: only their ratios count


class Media(NamedTuple):
    """What the sources do not share, as rms delays on a baseline at X band."""

    slow_s: float  # half troposphere, and half ionosphere
    quick_s: float  # likewise, but new in each epoch
    daily_s: float  # from the stations' positions and the Earth's orientation
    changing_s: float  # of an ionosphere that changes through the pass; a radian apart, none of it is shared


class Fit(NamedTuple):
    value: Array  # of the unknowns
    covariance: Array
    chi2: float
    likelihood: float  # its logarithm, with the unknowns integrated out


class CycleModel:
    """The unknowns are each arc's whole number, the offset, its drift, and each station's two zenith delays.

    Without `on_sky`, each station's path takes the place of the offset's two directions.
    """

    def __init__(self, epochs: Sequence[Epoch], arcs: int, priors: Priors, *, on_sky: bool) -> None:
        self.priors, stations = priors, priors.station_s2.size
        levels = [epoch.level for epoch in epochs if epoch.level]
        self._with_level = np.flatnonzero([epoch.level is not None for epoch in epochs])
        self._rows = rows = [*epochs, *(epochs[n] for n in self._with_level.tolist())]
        self._is_phase = np.arange(len(rows)) < len(epochs)
        sky_hz, self._time_s = np.array([(row.sky_hz, row.time_s) for row in rows]).T
        self._signs = np.array([np.eye(stations)[row.pair[1]] - np.eye(stations)[row.pair[0]] for row in rows])
        self._ionosphere = np.where(self._is_phase, -1, -2) * (X_BAND_HZ / sky_hz) ** 2
        self._data_s = np.array([*(epoch.phase_cycles for epoch in epochs), *(own.cycles for own in levels)]) / sky_hz
        partial_s = np.array([row.partial_s for row in rows]) if on_sky else self._signs[:, 1:] * _EARTH_S
        self._partial_s = partial_s * self._is_phase[:, None]
        self.middle_s = float(np.unique(self._time_s).mean())

        blocks: dict[str, tuple[Array, Array | float]] = {
            "cycles": (np.eye(arcs)[[row.arc for row in rows]] / sky_hz[:, None], _ANY_CYCLES),
            "offset": (self._partial_s, _ANY_RAD),
            "drift": (self._partial_s * (self._time_s - self.middle_s)[:, None], self._drift_rad_per_s()),
            "zenith": (self._by_station("troposphere") * self._is_phase[:, None] / C, priors.zenith_m),
            "ionosphere": (self._by_station("shell") * self._ionosphere[:, None] / C, self._ionosphere_m()),
        }
        ends = np.cumsum([design.shape[1] for design, _ in blocks.values()]).tolist()
        self.unknowns = {
            name: slice(end - design.shape[1], end) for (name, (design, _)), end in zip(blocks.items(), ends)
        }
        self._design = np.column_stack([design for design, _ in blocks.values()])
        self._prior = np.concatenate([np.broadcast_to(sigma, design.shape[1]) for design, sigma in blocks.values()])

        self._lag_s = abs(self._time_s[:, None] - self._time_s)
        self._shared = self._signs @ self._signs.T / 2  # the correlation of errors that belong to stations
        self._known_s2 = self._noise_s2(levels) + self._geometry_s2()
        self.freedom = max(len(rows) - arcs - self._path_unknowns(), 0)

    def _drift_rad_per_s(self) -> float:
        return _ANY_RAD_PER_S if self.priors.drift_rad_per_s is None else self.priors.drift_rad_per_s

    def _ionosphere_m(self) -> Array:
        is_day, budget = np.zeros(self._signs.shape[1], bool), self.priors.budget
        for row in self._rows:
            is_day[list(row.pair)] |= row.sky.is_day if row.sky else False
        return np.maximum(
            np.where(is_day, budget.ionosphere_day_m, budget.ionosphere_night_m), self.priors.ionosphere_m
        )

    def _by_station(self, mapping: str) -> Array:
        design = np.zeros(self._signs.shape)
        for own, row in zip(design, self._rows):
            own[list(row.pair)] = getattr(row.sky, mapping) if row.sky else 0
        return np.asarray(design * self._signs)

    def _path_unknowns(self) -> int:
        """A free path takes up that many at every epoch."""
        directions = self._partial_s.shape[1]
        counts = np.unique(self._time_s[self._is_phase], return_counts=True)[1]
        most = int(np.minimum(counts, directions).sum())
        return most if self.priors.drift_rad_per_s is None else min(most, directions)

    def _noise_s2(self, levels: Sequence[Level]) -> Array:
        """Each error that is named belongs to the stations, and is shared by all rows that name it."""
        places: dict[Hashable, int] = defaultdict(lambda: len(places))
        phases = self._rows[: self._is_phase.sum()]
        named: list[dict[Hashable, float]] = [{(row.source, row.time_s): row.sigma_s} for row in phases]
        for row, level in zip(self._rows[len(phases) :], levels):
            calibration: dict[Hashable, float] = {
                (row.source, "calibration", n): own for n, own in enumerate(level.gradient_s.tolist()) if own
            }
            named.append({**level.noise_s, **calibration, (row.source, "dispersion"): row.dispersive_s})
        columns = [[places[name] for name in own] for own in named]
        size_s = np.zeros((len(named), len(places)))
        for own_s, own, wanted in zip(size_s, named, columns):
            own_s[wanted] = list(own.values())
        ends = self._signs * np.sqrt(self.priors.station_s2 + _OWN_SHARE * self.priors.station_s2.mean())
        ends /= np.linalg.norm(ends, axis=1, keepdims=True)
        correlation = np.where(self._shared == 1, 1, (1 - _OWN_SHARE) * ends @ ends.T)
        return np.asarray(size_s @ size_s.T * correlation + np.eye(len(named)) * _LEAST_MEDIA_S**2)

    def _geometry_s2(self) -> Array:
        """The orbit error's wander about its steady drift, and the errors of the partial derivatives."""
        group_s = self._data_s[self._with_level] - self._data_s[~self._is_phase]
        size_s, length_s = float(abs(group_s).max(initial=0)), max(float(np.ptp(self._time_s)), 1.0)
        if self.priors.drift_rad_per_s is None:
            wander_rad = max(3 * size_s, _LEAST_FREE_S) / _EARTH_S
        else:
            wander_rad = self.priors.drift_rad_per_s * length_s / 4
        # The wander has no mean and no slope, so the offset and the drift are those of the whole pass.
        time_s, place = np.unique(self._time_s, return_inverse=True)
        line = np.vander((time_s - self.middle_s) / length_s, 2)
        bent = np.eye(time_s.size) - line @ np.linalg.pinv(line)
        wander = (bent @ np.exp(-4 * abs(time_s[:, None] - time_s) / length_s) @ bent)[np.ix_(place, place)]
        partial_s = size_s * (_PARTIAL_ERROR + self.priors.parallax / 2) * self._is_phase
        of_partials = np.outer(partial_s, partial_s) * self._shared * np.exp(-self._lag_s / _MEDIA_S)
        return np.asarray(wander_rad**2 * wander * (self._partial_s @ self._partial_s.T) + of_partials)

    def least_media(self) -> Media:
        budget, known_rad = self.priors.budget, [row.sky.separation_rad for row in self._rows if row.sky]
        separation_rad = max(known_rad, default=self.priors.separation_rad)
        slow_s = max(_MEDIA_S_PER_RAD * separation_rad, _LEAST_MEDIA_S)
        daily_s = separation_rad * math.hypot(budget.station_position_m, budget.earth_orientation_m) / C
        return Media(slow_s, 0.0, daily_s, separation_rad * self.priors.changing_s)

    def fit(self, media: Media, *, group_only: bool = False) -> Fit:
        """Generalised least squares, with the priors as further rows."""
        in_time = media.slow_s**2 * np.exp(-self._lag_s / _MEDIA_S) + media.quick_s**2 * (self._lag_s == 0)
        of_path_s2 = in_time / 2 + media.daily_s**2 * np.cos(SPIN_RAD_PER_S * self._lag_s)
        of_ionosphere_s2 = in_time / 2 + media.changing_s**2 * np.exp(-((self._lag_s / _IONOSPHERE_S) ** 2) / 2)
        media_s2 = of_path_s2 * np.outer(self._is_phase, self._is_phase)
        media_s2 += of_ionosphere_s2 * np.outer(self._ionosphere, self._ionosphere)
        covariance_s2 = self._known_s2 + media_s2 * self._shared
        system = np.column_stack([self._design * self._prior, self._data_s])
        if group_only:
            rows: Integers = np.flatnonzero(~self._is_phase)
            to_group = np.eye(len(system))[self._with_level] - np.eye(len(system))[rows]
            covariance_s2, system = to_group @ covariance_s2 @ to_group.T, to_group @ system
        factor, unknowns = linalg.cholesky(covariance_s2, lower=True), self._prior.size
        whitened = np.vstack([linalg.solve_triangular(factor, system, lower=True), np.eye(unknowns + 1)[:unknowns]])
        (triangle,) = linalg.qr(whitened, mode="r")
        root = linalg.solve_triangular(triangle[:unknowns, :unknowns], np.eye(unknowns)) * self._prior[:, None]
        chi2 = float(triangle[unknowns, -1] ** 2)
        volume = np.log(np.diag(factor)).sum() + np.log(abs(np.diag(triangle)[:unknowns])).sum()
        return Fit(root @ triangle[:unknowns, -1], root @ root.T, chi2, float(-chi2 / 2 - volume))
