"""The integer ambiguities between a spacecraft's tones: resolved by the signal, or else by the a priori model."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._common import (
    Array,
    Flag,
    Integers,
    Mask,
    angle_cycles,
    chi2_limit,
    covariance_root,
    ratio,
    turn,
    unwrap_phases,
    wrap,
)
from .error_sources import UNKNOWN_PHASE_CYCLES
from .least_squares import Fit, Prediction
from .linear_model import Function, Model
from .observations import Observations
from .quasar_ambiguities import TOLERANCE_CYCLES

_NEAR_HZ = 500e3  # tones this close together give the initial delay, whatever the job calls them
_WIDEST_S = 1e-4  # no orbit is wrong by more, unless the job says so
_SIGMAS_IN_AMBIGUITY = 7.5  # a pair of near tones is taken to reach half a cycle, as 3.75 sigma
LINE_CYCLES = 5e-4  # what two tones in one channel may differ by for no reason
# How much better other integers may fit the phases than those that a prior leads to: before that prior is not used,
# and before the model is distrusted for the whole pass.
_OBJECTION_CHI2 = 12.0
_REFUTING_CHI2 = 16.0
_REFUTING_SIGMAS = 4.0  # a delay this far from the model shows it to be worse than the job says


class Resolution(NamedTuple):
    """One station's group delay in one point, against the station that the others were resolved against."""

    flag: Flag
    by: str = ""  # "subcarrier", "band", "tone" or "model"; empty for that station itself
    modulus_s: float = 0.0
    delay_s: float = 0.0
    refutes_model: bool = False
    uncalibrated: tuple[int, ...] = ()  # channels that a break has left without a quasar


class _Tones(NamedTuple):
    """The mean phases of one station minus another's. Arrays begin with [row]."""

    residual_cycles: Array
    span_hz: Array
    root: Array
    ambiguities: Array


def resolve_tones(model: Model, fits: Sequence[Fit]) -> dict[tuple[int, int], Resolution]:
    """Subtract the integers from the observations, and return how it went, by station and spacecraft point.

    `fits` are of the quasars alone. Where they showed a step, there is one with each step as early as it can be and one
    with it as late, since a spacecraft scan between may lie on either side.
    """
    observations = model.observations
    rows = np.flatnonzero(~observations.is_quasar[observations.row_point] & (observations.row_kind != "rate"))
    differences = observations.differences[rows]
    predictions = [fit.predict(Function(differences, 0 * differences, 0 * differences)) for fit in fits]
    resolutions: dict[tuple[int, int], Resolution] = {}
    for numbers in _steady_runs(observations):
        run = _Run(model, numbers, rows, predictions)
        resolutions |= run.resolve()
    # A point too short to hold a group delay lies on the same side of every step as its neighbours.
    for number in np.flatnonzero(~observations.is_quasar).tolist():
        point = observations.points[number]
        alike = [
            n for n, other in enumerate(observations.points) if other[:2] == point[:2] and other.steady == point.steady
        ]
        for station in range(observations.stations):
            if (station, number) not in resolutions:
                known = (
                    resolutions[station, n]
                    for n in sorted(alike, key=lambda n: abs(n - number))
                    if (station, n) in resolutions
                )
                resolutions[station, number] = next(known, Resolution(Flag.AMBIGUOUS))
            if observations.spans_break[station, number]:
                resolutions[station, number] = Resolution(Flag.UNCALIBRATED)
    return resolutions


def _steady_runs(observations: Observations) -> Iterator[list[int]]:
    """Yield the points of a scan that have the same tones and no step between them. They are resolved together."""
    runs = defaultdict(list)
    for number in np.flatnonzero(~observations.is_quasar).tolist():
        point = observations.points[number]
        tones = observations.tones[number]
        if tones.size > 1:
            rows = observations.differences[np.flatnonzero(observations.row_point == number)][: tones.size - 1]
            layout = (rows.indices - tones[0]).tobytes(), np.rint(np.diff(point.tones.frequency_hz) / 2e4).tobytes()
            runs[point[:2], point.steady, point.reference_station, point.kinds, layout].append(number)
    yield from runs.values()


class _Run:
    def __init__(
        self, model: Model, numbers: list[int], predicted: Integers, predictions: Sequence[Prediction]
    ) -> None:
        """`predicted` are the rows that the `predictions` are of."""
        observations = model.observations
        self._model = model
        self._numbers = numbers
        self._predictions = predictions
        self._rows = np.array([predicted[observations.row_point[predicted] == number] for number in numbers])
        self._places = np.searchsorted(predicted, self._rows[0])
        self._tones = np.array([observations.tones[number] for number in numbers])
        self._point = observations.points[numbers[0]]
        self._differences = observations.differences[self._rows[0]][:, self._tones[0]].toarray()
        self._is_tone = observations.row_kind[self._rows[0]] == "tone"
        self._has = observations.is_measured[:, self._tones] @ abs(self._differences).T == 2  # [station, point, row]

    def resolve(self) -> dict[tuple[int, int], Resolution]:
        """Resolve all stations against one. If most of them fail, the fault may be that one's, so another is tried."""
        reference = self._point.reference_station
        stations = sorted(np.flatnonzero(self._has.any(axis=(1, 2))).tolist(), key=lambda station: station != reference)
        options = []
        for reference_station in stations[:2]:
            found = {
                station: self._between(reference_station, station)
                for station in stations
                if station != reference_station
            }
            good = sum(not resolution.flag for resolution, _ in found.values())
            options.append((good, reference_station, found))
            if 2 * good >= len(found):
                break
        if not options:
            return {}
        _, reference_station, found = max(options, key=lambda option: option[0])
        resolutions = {(reference_station, number): Resolution(Flag.GOOD) for number in self._numbers}
        for station, (resolution, integers) in found.items():
            for number, rows, cycles in zip(self._numbers, self._rows, integers):
                if cycles.any():
                    self._model.observations.subtract_integers(station, rows[self._is_tone], cycles[self._is_tone])
                resolutions[station, number] = resolution
        return resolutions

    def _between(self, reference_station: int, station: int) -> tuple[Resolution, Array]:
        """Resolve the integers between the tones of one station against the reference station's.

        The tones' phase differences are averaged over the points, and the calibration that the quasars predict is
        subtracted. What remains is `span_hz x delay + integer`, in cycles. Return the outcome, and the integers as
        [point, row].
        """
        observations = self._model.observations
        geometry = self._model.geometry
        has = self._has[reference_station] & self._has[station]
        span_hz = observations.coordinates.frequency_hz[self._tones] @ self._differences.T
        path_s = np.array([np.diff(observations.points[n].path_s[[reference_station, station]]) for n in self._numbers])
        # The carrier's path carries each point's phases to the first point.
        cycles = (observations.cycles[station] - observations.cycles[reference_station])[
            self._tones
        ] @ self._differences.T
        cycles -= span_hz * (path_s - path_s[0])
        weight = ratio(
            observations.is_measured[[reference_station, station]].all(axis=0),
            observations.variance[[reference_station, station]].sum(axis=0),
        )
        row_weight = ratio(has, ratio(1, weight[self._tones]) @ abs(self._differences).T)
        mean_cycles = np.where(
            self._is_tone,
            angle_cycles((row_weight * turn(cycles)).sum(axis=0)),
            ratio((row_weight * cycles).sum(axis=0), row_weight.sum(axis=0)),
        )
        noise = self._differences * np.sqrt(ratio(1, weight[self._tones].sum(axis=0)) + LINE_CYCLES**2)
        channel = self._point.tones.channel
        is_calibrated = bool(observations.is_quasar.any())
        tolerance = self._differences @ np.equal.outer(channel, np.unique(channel)) * TOLERANCE_CYCLES * is_calibrated

        options = []
        for prediction in self._predictions:
            covariance = prediction.covariance(
                reference_station, station, np.eye(prediction.mean.shape[1])[self._places]
            )
            is_known = np.diag(covariance) < (UNKNOWN_PHASE_CYCLES / 5) ** 2
            used = np.flatnonzero(has.any(axis=0) & is_known)
            lost = tuple(channel[self._differences[~is_known].argmax(axis=1)].tolist())
            integers = np.zeros(has.shape)
            if not abs(span_hz[0, used]).max(initial=0) > 1:
                options.append((np.inf, Resolution(Flag.UNCALIBRATED if lost else Flag.NO_SIGNAL), integers))
                continue
            expected_cycles = (prediction.mean[station] - prediction.mean[reference_station])[self._places]
            root = np.hstack([covariance_root(covariance[np.ix_(used, used)]), noise[used], tolerance[used]])
            ambiguities = np.eye(used.size)[:, self._is_tone[used]]
            tones = _Tones((mean_cycles - expected_cycles)[used], span_hz[0, used], root, ambiguities)
            in_use = abs(self._differences[used]).any(axis=0)
            chi2, resolution, mean_integers = _cascade(tones, self._priors_s(in_use), geometry.schedule.model_sigma_s)
            integers[:, used] = mean_integers + np.rint(cycles - mean_cycles)[:, used] * self._is_tone[used]
            if resolution.by == "signal":
                resolution = resolution._replace(by=self._first_step(in_use, weight[self._tones].sum(axis=0)))
                resolution = self._with_code_period(resolution)
            if not is_calibrated and (resolution.flag == Flag.INCONSISTENT or not self._is_verifiable(in_use)):
                resolution = Resolution(Flag.UNCALIBRATED)
            options.append((chi2, resolution._replace(uncalibrated=lost), integers * has))
        return min(options, key=lambda option: (bool(option[1].flag), option[0]))[1:]

    def _with_code_period(self, resolution: Resolution) -> Resolution:
        """Of the delays that a code and the lag range allow, that nearest the model was taken. It must be safe."""
        period_s = self._point.code_period_s
        if resolution.by != "band":
            return resolution
        doubt_s = max(self._model.geometry.schedule.model_sigma_s, abs(resolution.delay_s) / 2)
        is_safe = _SIGMAS_IN_AMBIGUITY * doubt_s < min(period_s or np.inf, self._point.lag_range_s)
        return resolution._replace(modulus_s=period_s) if is_safe else Resolution(Flag.AMBIGUOUS)

    def _priors_s(self, used: Mask) -> list[float]:
        """Return the sigmas that the delay may be assumed to have, because the signal has been designed for them."""
        kinds = np.array(self._point.kinds)[used]
        frequency_hz = self._point.tones.frequency_hz[used]
        middles_hz = np.sort(
            np.r_[frequency_hz[kinds == "band"].reshape(-1, 2).mean(axis=1), frequency_hz[kinds != "band"]]
        )
        spacing_hz = np.diff(middles_hz)
        from_carrier_hz = abs(frequency_hz[kinds == "subcarrier"] - self._point.carrier.frequency_hz.mean())
        near_hz = np.sort(np.r_[spacing_hz[spacing_hz < _NEAR_HZ], from_carrier_hz])
        priors_s = [max(_WIDEST_S, self._model.geometry.schedule.model_sigma_s)] * bool((kinds == "band").any())
        for sigma_s in 1 / (_SIGMAS_IN_AMBIGUITY * near_hz[near_hz > 1]):
            if self._model.geometry.schedule.model_sigma_s < sigma_s < min([2 * _WIDEST_S, *priors_s]) / 2.5:
                priors_s.append(sigma_s)
        return priors_s

    def _first_step(self, used: Mask, weight: Array) -> str:
        """Return the kind of signal that tells most about the delay without the wide spacings."""
        kinds = np.array(self._point.kinds)[used]
        frequency_hz = self._point.tones.frequency_hz[used]
        span_hz = frequency_hz[:, None] - frequency_hz
        in_one_channel = np.equal.outer(*[self._point.tones.channel[used]] * 2)
        near = (abs(span_hz) < _NEAR_HZ) | (kinds == "subcarrier")[:, None]
        near |= np.outer(kinds == "band", kinds == "band") & in_one_channel
        leverage = (near * span_hz**2 / np.add.outer(*[1 / weight[used]] * 2)).sum(axis=1)
        return max(("tone", "subcarrier", "band"), key=lambda kind: leverage[kinds == kind].sum())

    def _is_verifiable(self, used: Mask) -> bool:
        """Without a calibrator: are the tones in one channel, or in enough to show that their phases are aligned?"""
        channel = self._point.tones.channel[used]
        from_first_hz = self._point.tones.frequency_hz[used] - self._point.carrier.frequency_hz[0]
        middles = {round(from_first_hz[channel == number].mean() / _NEAR_HZ) for number in channel}
        return np.unique(channel).size == 1 or len(middles) >= 3


def _cascade(tones: _Tones, priors_s: list[float], model_sigma_s: float) -> tuple[float, Resolution, Array]:
    """Try ever tighter priors of the delay, so that no more is assumed than has to be. The model's is the last.

    Return the chi-square, the outcome and the integers.
    """
    residual_cycles, span_hz, root, ambiguities = tones
    free = np.column_stack([root, span_hz * max(_WIDEST_S, model_sigma_s)])
    whitened = np.linalg.solve(root @ root.T, span_hz)
    least_chi2 = np.inf
    for place, sigma_s in enumerate([*priors_s, model_sigma_s]):
        found = unwrap_phases(residual_cycles, np.column_stack([root, span_hz * sigma_s]), ambiguities)
        chi2 = unwrap_phases(residual_cycles - found.cycles, free, ambiguities[:, :0]).chi2
        least_chi2 = min(least_chi2, chi2)
        if found.is_precise and chi2 - least_chi2 < _OBJECTION_CHI2:
            by_model = place == len(priors_s) and bool(ambiguities.size)
            delay_s = float(whitened @ (residual_cycles - found.cycles) / (whitened @ span_hz))
            is_far = abs(delay_s) > _REFUTING_SIGMAS * np.hypot(model_sigma_s, (whitened @ span_hz) ** -0.5)
            fits = chi2 <= chi2_limit(span_hz.size - 1)
            resolution = Resolution(
                flag=Flag.GOOD if fits else Flag.INCONSISTENT,
                by="model" if by_model else "signal",
                modulus_s=_modulus_s(tones) if by_model else 0.0,
                delay_s=delay_s,
                refutes_model=bool(is_far and fits),
            )
            return found.chi2, resolution, found.cycles
    return chi2, Resolution(Flag.AMBIGUOUS, refutes_model=chi2 - least_chi2 > _REFUTING_CHI2), found.cycles


def _modulus_s(tones: _Tones) -> float:
    """Return the least change of the delay that the phases could not tell from none."""
    _, span_hz, root, ambiguities = tones
    is_tone = ambiguities.any(axis=1)
    shifts_s = np.arange(1, 4096)[:, None] / abs(span_hz[is_tone]).max()
    cycles = np.where(is_tone, wrap(shifts_s * span_hz), shifts_s * span_hz)
    whiten = np.linalg.inv(np.linalg.cholesky(root @ root.T))
    direction = whiten @ span_hz
    misfit = cycles @ whiten.T
    excess_s = misfit @ direction / (direction @ direction)
    chi2 = ((misfit - np.outer(excess_s, direction)) ** 2).sum(axis=1)
    # The measured phases lie nearer to the true solution than halfway to one that is told apart safely.
    first = int(np.argmax(chi2 < max(4 * _OBJECTION_CHI2, chi2.min() + 1e-9)))
    return float(shifts_s[first, 0] - excess_s[first])


def geometry_refutes(partial_s: Array, delay_s: Array, modulus_s: float) -> bool:
    """Return whether no offset on the sky gives four or more stations these delays. `partial_s` is [station, 2]."""
    design = np.column_stack([np.ones(delay_s.size), partial_s])
    misfit_s = delay_s - design @ np.linalg.lstsq(design, delay_s)[0]
    return bool(abs(misfit_s).max() > modulus_s / 50)
