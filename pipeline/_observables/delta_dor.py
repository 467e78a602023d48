"""Delta-DOR: a spacecraft scan's delay minus the reference quasars' residual at that time, with its error budget.

The budget has the terms of CCSDS 500.1-G-2. Each is the variance that some of the error sources give that difference.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._common import Flag, is_good, robust_mean
from .._estimation import RANDOM, SYSTEMATIC, Weights, matrix_of, weighted_sum
from .calibration import BaselineCalibration
from .group_delay import least_modulus_s
from .phase_delay import ScanPhases

_REACH_S = 3600.0  # a reference scan further away in time shares too little sky
_WITHOUT_GEOMETRY = ("clock", "dispersive_phase")


class Budget(NamedTuple):
    terms_s: dict[str, float]  # not a number where the geometry is unknown

    @property
    def random_s(self) -> float:
        return math.hypot(*(size_s for name, size_s in self.terms_s.items() if name not in SYSTEMATIC))

    @property
    def systematic_s(self) -> float:
        return math.hypot(*(self.terms_s[name] for name in SYSTEMATIC))


class Quasars(NamedTuple):
    """The quasars' side of one scan's Delta-DOR on one baseline. With no reference in reach, the calibrators'."""

    is_reference: bool
    delay_s: float
    sigma_s: float  # from their noise and the calibration
    undetected_s: float
    path_sigma_s: float  # of carrying the spacecraft's points to the scan's middle, where the carrier is not connected
    terms_s: dict[str, float]  # of the budget, but for the noise
    position_rad: float  # the error of their mean position


class DeltaDor(NamedTuple):
    residual_s: float
    sigma_s: float
    snr: float
    flag: Flag
    reference_residual_s: float = np.nan
    modulus_s: float = np.nan
    undetected_s: float = np.nan
    budget: Budget | None = None


class QuasarDelay(NamedTuple):
    """One band of a quasar scan on one baseline, calibrated like the spacecraft."""

    time_s: float  # from the scan's start
    sky_hz: float
    residual_s: float
    sigma_s: float  # from its noise; not a number if other baselines measured it
    clock_s: float


def quasar_delays(baseline: BaselineCalibration, numbers: Iterable[int]) -> Iterator[tuple[int, QuasarDelay]]:
    """Yield the scan and the delay of each of these points that is a reference, or whose delay was subtracted."""
    observations = baseline.calibration.observations
    for number in (number for number in numbers if observations.is_quasar[number]):
        point = baseline.points[number]
        if baseline.has_delay[number]:
            residual_s = quasar_delay_s(baseline, number)
            sigma_s = math.sqrt(baseline.noise_s2[number])
        elif number in baseline.calibrators(number) and _is_linked(baseline, number):
            residual_s = 0.0
            sigma_s = np.nan
        else:
            continue
        time_s = point.middle_s - baseline.calibration.geometry.scans[number].start_s
        sky_hz = float(point.tones.frequency_hz.mean())
        yield point.scan, QuasarDelay(time_s, sky_hz, residual_s, sigma_s, baseline.clock_s(number))


def _is_linked(baseline: BaselineCalibration, number: int) -> bool:
    """Return whether both stations were in a point's scan, so that it has their a priori delays."""
    return {*baseline.pair} <= {*baseline.calibration.geometry.scans[number].stations}


def quasar_delay_s(baseline: BaselineCalibration, number: int) -> float:
    """Return a quasar point's calibrated group delay."""
    weights = baseline.synthesis[number]
    cycles = np.diff(baseline.calibration.observations.cycles[np.ix_(baseline.pair, list(weights))], axis=0)[0]
    return float(cycles @ list(weights.values())) - baseline.value(baseline.group_correction(number))


def quasars_for(baseline: BaselineCalibration, scans: list[int]) -> dict[int, Quasars]:
    """Return the quasars' residual delay at the middle of each of these spacecraft scans, with its error budget.

    The references' group delays are interpolated to that time. Without a reference in reach, the calibrators stand in.
    Each term of the budget is the prior sigma, in seconds, that its error sources give spacecraft minus quasar. A scan
    that has no group delay, or no quasar to compare it with, is left out.
    """
    calibration = baseline.calibration
    geometry = calibration.geometry
    observations = calibration.observations
    is_reference = np.array([scan.kind == "reference" for scan in geometry.scans])
    middle_s = np.array([point.middle_s for point in baseline.points])
    point_scan = np.array([point.scan for point in baseline.points])
    noise_s2 = baseline.noise_s2
    shares: dict[int, tuple[Weights, Weights, bool]] = {}
    for index in scans:
        numbers = np.flatnonzero((point_scan == index) & baseline.has_delay).tolist()
        if not numbers:
            continue
        time_s = geometry.schedule.scans[index].start_s + geometry.schedule.scans[index].middle_s
        in_reach = (
            is_reference & baseline.has_delay & baseline.in_band_of(numbers[0]) & (abs(middle_s - time_s) < _REACH_S)
        )
        others = np.flatnonzero(in_reach).tolist() or [
            n for n in baseline.calibrators(numbers[0]) if baseline.has_delay[n]
        ]
        if others:
            of_scan = dict(zip(numbers, (1 / noise_s2[numbers] / (1 / noise_s2[numbers]).sum()).tolist()))
            shares[index] = of_scan, baseline.interpolation(others, time_s), bool(in_reach.any())
    if not shares:
        return {}

    differences = [weighted_sum((of_scan, 1), (of_quasars, -1)) for of_scan, of_quasars, _ in shares.values()]
    of_points = matrix_of(differences, len(baseline.points))
    measured = of_points @ matrix_of(baseline.synthesis, observations.point.size)
    corrections = [baseline.group_correction(number) for number in range(len(baseline.points))]
    subtracted = of_points @ matrix_of(corrections, calibration.size)
    calibration_s2 = abs(np.diag(calibration.prediction.covariance(*baseline.pair, subtracted)))
    # The calibration has taken up some of the very noise that it is subtracted from.
    absorbed_s2 = calibration.estimated.fit.absorbed_noise(calibration.prediction, baseline.pair, measured, subtracted)
    undetected_s = calibration.reliability.undetected(*baseline.pair, measured, subtracted)
    path_s2 = abs(np.diag(baseline.covariance([_to_middle(baseline, index, shares[index][0]) for index in shares])))
    terms_s2 = {term: np.zeros(len(shares)) for term in (*RANDOM, *SYSTEMATIC)}
    model = calibration.estimated.fit.model
    for source, size in model.sizes.items():
        if source.term:
            at_least = model.resized(source, np.maximum(size, source.budget_size))
            terms_s2[source.term] += at_least.prior_variance(source, *baseline.pair, measured)
    position_rad = math.hypot(*(size[0] for source, size in model.sizes.items() if source.is_shared))

    found = {}
    for place, (index, (_, of_quasars, has_reference)) in enumerate(shares.items()):
        by_source: Counter[str] = Counter()
        for number, share in of_quasars.items():
            by_source[geometry.scans[number].source] += share  # type: ignore[assignment]
        noise = sum(share**2 * noise_s2[number] for number, share in of_quasars.items()) * has_reference
        found[index] = Quasars(
            is_reference=has_reference,
            delay_s=sum(share * quasar_delay_s(baseline, number) for number, share in of_quasars.items())
            * has_reference,
            sigma_s=max(noise + calibration_s2[place] - 2 * absorbed_s2[place] * has_reference, noise / 2) ** 0.5,
            undetected_s=float(undetected_s[place]),
            path_sigma_s=float(path_s2[place] ** 0.5),
            terms_s={
                term: float(size_s2[place] ** 0.5) if geometry.is_known or term in _WITHOUT_GEOMETRY else np.nan
                for term, size_s2 in terms_s2.items()
            },
            position_rad=position_rad * math.hypot(*by_source.values()),
        )
    return found


def _to_middle(baseline: BaselineCalibration, index: int, shares: Weights) -> Weights:
    """Return the carrier's delay in the point nearest to a scan's middle, minus its mean over some of the points."""
    scan = baseline.calibration.geometry.schedule.scans[index]
    middle_s = scan.start_s + scan.middle_s
    apart_s = {
        number: max(point.begin_s - middle_s, middle_s - point.end_s)
        for number, point in enumerate(baseline.points)
        if point.scan == index
    }
    terms = [(min(apart_s, key=apart_s.__getitem__), 1.0), *((number, -share) for number, share in shares.items())]
    sky_hz = baseline.points[terms[0][0]].carrier.frequency_hz[0]
    return weighted_sum(*((baseline.calibration.sky_phase(number), share / sky_hz) for number, share in terms))


def delta_dor(scan: ScanPhases, middle_s: float, quasars: Quasars | None) -> DeltaDor:
    """Return a scan's Delta-DOR at `middle_s` into it: the spacecraft's residual group delay minus the quasars'.

    The spacecraft's is the robust weighted mean of its good rows, each first moved to `middle_s` by the change that the
    carrier's phase measured. All are in seconds. Against calibrators alone the row has its numbers, and is flagged.
    """
    group = scan.group
    good = is_good(group.flag)
    snr = float(np.linalg.norm(group.snr))
    if not good.any():
        causes, counts = np.unique(group.flag, return_counts=True)
        return DeltaDor(np.nan, np.nan, snr, Flag(causes[counts.argmax()]))
    if quasars is None:
        return DeltaDor(np.nan, np.nan, snr, Flag.NO_REFERENCE)
    # The carrier's path carries every row to the middle of the scan.
    path_s = group.path_s - scan.path_at(middle_s)
    spacecraft_s, noise_s, share = robust_mean((group.residual_s - path_s)[good], group.noise_sigma_s[good])
    noise_s = math.hypot(noise_s, share @ group.timing_sigma_s[good], quasars.path_sigma_s)
    return DeltaDor(
        residual_s=spacecraft_s - quasars.delay_s,
        sigma_s=math.hypot(noise_s, quasars.sigma_s),
        snr=snr,
        flag=Flag.GOOD if quasars.is_reference else Flag.NO_REFERENCE,
        reference_residual_s=quasars.delay_s,
        modulus_s=least_modulus_s(group.modulus_s[good]),
        undetected_s=quasars.undetected_s,
        budget=Budget({"quasar_noise": quasars.sigma_s, "spacecraft_noise": noise_s, **quasars.terms_s}),
    )
