"""What is subtracted from a baseline's phases: the instruments, and a straight line between the calibrators' delays.

Both are linear functions of the estimate. They are written as weights on one list of estimates at each station: the
instrumental part of every phase; the rest of every carrier phase; and the rest of every point's group delay.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from .._common import Array, Mask, interpolation_weights, slope_weights
from .._estimation import (
    Coordinates,
    Estimated,
    Function,
    Reliability,
    Weights,
    instrument_cycles,
    matrix_of,
    weighted_sum,
)

NUDGE_HZ = 1e4  # over which the instrument's group delay is taken
_SHARED_ERRORS = 16  # of the group delays are carried along; the last holds all the smaller ones


class Calibration:
    """Of one part of a pass. Points are numbered as in its observations."""

    def __init__(self, estimated: Estimated) -> None:
        self.estimated = estimated
        self.geometry = estimated.fit.model.geometry
        self.observations = observations = self.geometry.observations
        phases = observations.point.size
        carriers = np.concatenate(observations.carriers).tolist()
        self._of_carrier = {place: phases + number for number, place in enumerate(carriers)}
        self._first_delay = phases + len(carriers)
        self.size = self._first_delay + len(observations.points)
        delays = [
            self.synthesis(number, None) or {places[0]: 1 / observations.coordinates.frequency_hz[places[0]]}
            for number, places in enumerate(observations.carriers)
        ]
        of_carriers: list[Weights] = [{}] * phases
        of_carriers += [{place: 1.0} for place in carriers]
        function = Function(
            instrument=sparse.eye_array(self.size, phases, format="csr"),
            sky=matrix_of([*of_carriers, *delays], phases),
            noise=matrix_of(of_carriers + [{}] * len(delays), phases),
        )
        self.prediction = estimated.fit.predict(function)
        is_same = estimated.rounded is estimated.fit
        # A wrong integer between the calibrators may tilt the phase delays, but must not move the group delays.
        self.for_phase = self.prediction.mean if is_same else estimated.rounded.mean(function)
        stations = range(observations.stations)
        self._terms = [estimated.fit.station_terms(station) for station in stations]
        self._phase_terms = (
            self._terms if is_same else [estimated.rounded.station_terms(station) for station in stations]
        )

    @cached_property
    def reliability(self) -> Reliability:
        return Reliability(self.estimated, self.prediction)

    def synthesis(self, number: int, pair: list[int] | None) -> dict[int, float]:
        """Return the weights on a point's phases that give its group delay (Chen et al. 2012, eq. 1), if it has one.

        Without a `pair` of stations, the weights suit all of them.
        """
        observations = self.observations
        places = observations.tones[number]
        stations = pair or list(range(observations.stations))
        is_measured = observations.is_measured[:, places][stations]
        variance = observations.variance[:, places][stations].sum(axis=0)
        used = is_measured.sum(axis=0) > 1
        if used.sum() < 2:
            return {}
        h = slope_weights(observations.coordinates.frequency_hz[places[used]], 1 / variance[used])
        return dict(zip(places[used].tolist(), h.tolist())) if h.any() else {}

    def sky_delay(self, number: int) -> Weights:
        return {self._first_delay + number: 1.0}

    def sky_phase(self, number: int) -> Weights:
        """Of the carrier, as a mean over the point's epochs."""
        places = self.observations.carriers[number]
        return {self._of_carrier[place]: 1 / places.size for place in places.tolist()}

    def instrument_cycles(self, pair: tuple[int, int], at: Coordinates, *, for_phase: bool) -> Array:
        a, b = pair
        terms = self._phase_terms if for_phase else self._terms
        return instrument_cycles(terms[b], b, at) - instrument_cycles(terms[a], a, at)


class BaselineCalibration:
    def __init__(self, calibration: Calibration, pair: tuple[int, int]) -> None:
        self.calibration = calibration
        self.pair = pair
        self.points = calibration.observations.points
        estimated = calibration.estimated
        # A baseline may see other parts of a modulated signal than the reference station's baselines do.
        self.synthesis = [
            calibration.synthesis(number, list(pair)) or ({} if is_quasar else calibration.synthesis(number, None))
            for number, is_quasar in enumerate(calibration.observations.is_quasar)
        ]
        self.has_delay: Mask = np.asarray((estimated.has_tones & ~estimated.outliers)[list(pair)].all(axis=0))
        self.has_delay &= [bool(weights) for weights in self.synthesis]
        variance = calibration.observations.variance[list(pair)].sum(axis=0)
        # The thermal variance of each point's group delay.
        self.noise_s2 = np.array([sum(variance[n] * h**2 for n, h in weights.items()) for weights in self.synthesis])
        self._lines: dict[tuple[int, bool], list[tuple[float, float]]] = {}
        self._modes = np.array([mode for _, mode in calibration.geometry.carriers])
        self._middle_s = np.array([point.middle_s for point in self.points])
        self._is_calibrator = np.isin([point.scan for point in self.points], calibration.geometry.schedule.calibrators)

    def value(self, weights: Weights, *, for_phase: bool = False) -> float:
        mean = self.calibration.for_phase if for_phase else self.calibration.prediction.mean
        return (
            float(np.diff(mean[np.ix_(self.pair, list(weights))], axis=0)[0] @ list(weights.values()))
            if weights
            else 0.0
        )

    def covariance(self, functions: Sequence[Weights]) -> Array:
        return self.calibration.prediction.covariance(*self.pair, matrix_of(functions, self.calibration.size))

    def in_band_of(self, number: int) -> Mask:
        return np.asarray(self._modes == self._modes[number])

    def calibrators(self, number: int) -> list[int]:
        """Return the calibrator points in this point's band that the baseline saw, or all if it saw none."""
        wanted = self._is_calibrator & self.in_band_of(number)
        return list(np.flatnonzero(wanted & self.has_delay if (wanted & self.has_delay).any() else wanted).tolist())

    def interpolation(self, numbers: list[int], time_s: float) -> dict[int, float]:
        weights = interpolation_weights(self._middle_s[numbers], time_s).tolist() if numbers else []
        return {number: weight for number, weight in zip(numbers, weights) if weight}

    def common_delay(self, number: int, time_s: float) -> Weights:
        """Return the calibrators' group delay at a time, in this point's band."""
        shares = self.interpolation(self.calibrators(number), time_s)
        return weighted_sum(*((self.calibration.sky_delay(other), share) for other, share in shares.items()))

    def common_phase(self, number: int, time_s: float, frequency_hz: float) -> Weights:
        """Return the calibrators' phase at a time, moved to a frequency along their group delay."""
        terms: list[tuple[Weights, float]] = []
        for other, share in self.interpolation(self.calibrators(number), time_s).items():
            apart_hz = frequency_hz - self.points[other].carrier.frequency_hz[0]
            terms += [(self.calibration.sky_phase(other), share), (self.calibration.sky_delay(other), share * apart_hz)]
        return weighted_sum(*terms)

    def common_lines(self, number: int, *, for_phase: bool) -> list[tuple[float, float]]:
        """Return the calibrators' phase at a point's carrier, and their delay: each at its middle, and its rate."""
        if (number, for_phase) not in self._lines:
            point = self.points[number]
            times_s = point.middle_s - 0.5, point.middle_s + 0.5
            phases = [self.common_phase(number, time_s, point.carrier.frequency_hz.mean()) for time_s in times_s]
            delays = [self.common_delay(number, time_s) for time_s in times_s]
            values = [[self.value(weights, for_phase=for_phase) for weights in ends] for ends in (phases, delays)]
            self._lines[number, for_phase] = [((first + last) / 2, last - first) for first, last in values]
        return self._lines[number, for_phase]

    def group_correction(self, number: int) -> Weights:
        """Return all that is subtracted from a point's group delay."""
        return weighted_sum((self.synthesis[number], 1), (self.common_delay(number, self._middle_s[number]), 1))

    def clock_s(self, number: int) -> float:
        """Return the clock that is subtracted at a point: its carrier channel's delay, with the calibrators' delay."""
        point = self.points[number]
        at = Coordinates(
            epoch=np.full(2, self.calibration.observations.mean_epoch[number]),
            frequency_hz=point.carrier.frequency_hz[0] + np.array([0, NUDGE_HZ]),
            channel=np.full(2, point.carrier.channel[0]),
            shapes=np.zeros((2, point.carrier.shapes.shape[1])),
        )
        first, nudged = self.calibration.instrument_cycles(self.pair, at, for_phase=False)
        return float((nudged - first) / NUDGE_HZ + self.common_lines(number, for_phase=False)[1][0])

    def group_errors(self, numbers: list[int]) -> Array:
        """Return the errors of those corrections, as [point, error], for one sigma of each.

        They include the tones' dispersion, which no quasar can measure.
        """
        covariance = self.covariance([self.group_correction(number) for number in numbers])
        model = self.calibration.estimated.fit.model
        weights = matrix_of([self.synthesis[number] for number in numbers], model.observations.point.size)
        for source in (source for source in model.sizes if source.term == "dispersive_phase"):
            loadings = np.hstack([model.loading(source, station, weights) for station in self.pair])
            covariance += loadings @ loadings.T
        variance, directions = np.linalg.eigh(covariance)
        errors = (directions * np.sqrt(variance.clip(0)) * np.sign(directions.sum(axis=0) + 1e-300))[:, ::-1]
        errors = np.pad(errors, ((0, 0), (0, _SHARED_ERRORS)))
        return np.column_stack(
            [errors[:, : _SHARED_ERRORS - 1], np.linalg.norm(errors[:, _SHARED_ERRORS - 1 :], axis=1)]
        )

    def undetected_s(self, numbers: list[int]) -> Array:
        """Return the most that one step, too small to be found, could have moved each point's group delay."""
        measured = matrix_of([self.synthesis[number] for number in numbers], self.calibration.observations.point.size)
        subtracted = matrix_of([self.group_correction(number) for number in numbers], self.calibration.size)
        return self.calibration.reliability.undetected(*self.pair, measured, subtracted)

    def rate_sigmas(self, numbers: list[int]) -> Array:
        """Return the error of the rate at which each point's carrier phase is corrected, in seconds a second."""
        rates = []
        for number in numbers:
            point = self.points[number]
            frequency_hz = point.carrier.frequency_hz[0]
            first, last = (
                weighted_sum(({place: 1}, 1), (self.common_phase(number, time_s, frequency_hz), 1))
                for place, time_s in zip(self.calibration.observations.carriers[number][[0, -1]], point.time_s[[0, -1]])
            )
            per_rate = frequency_hz * max(np.ptp(point.time_s), 1e-3)
            rates.append(weighted_sum((last, 1 / per_rate), (first, -1 / per_rate)))
        return np.asarray(np.sqrt(abs(np.diag(self.covariance(rates)))))
