"""Referenced phase delay: a spacecraft's carrier minus its reference's, with the integers between them resolved."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._common import Array, Flag, Flags, Integers, Mask, concatenated, flag, interpolation_weights, is_good, rows_of
from .._estimation import Function, Tie, Tied, Weights, matrix_of, tie_to_reference, weighted_sum
from .._measurement import snr_of
from .._model import PassSchedule, ScheduledScan
from .calibrated_rows import CalibratedRows
from .calibration import Calibration
from .cycle_pass import CyclePass, MapPhase, cycle_pass

_REACH_S = 1200.0  # a quasar's phase from further away in time is no better than the calibration
_FIXED_CYCLES = 1 / 3  # a row whose level is known no better is not called fixed, even if its integer is
_UNKNOWN_S = 2e-9  # an arc whose level is known no better has no bias
# These make the error of interpolating the reference's phase.
_IN_TIME = ("white_frequency_noise", "flicker_noise", "clock_wander", "thermal_level", "turbulence")
_MEASURED = ("orbit_", "sky_", "partial_", "quasar_")  # these are what the delays are there to measure


class ReferencedDelays(NamedTuple):
    """Arrays over the rows. Times are from the scan's start."""

    time_s: Array
    residual_s: Array
    sigma_s: Array
    snr: Array
    flag: Flags
    arc: Integers
    bias_sigma_s: Array
    is_fixed: Mask
    carried_s: Array  # the part of `sigma_s` that neighbouring rows share
    modulus_s: Array

    def mean_sigma_s(self, rows: Integers) -> float:
        noise_s2 = np.sum(self.sigma_s[rows] ** 2 - self.carried_s[rows] ** 2) / rows.size**2
        return float(np.sqrt(noise_s2 + self.carried_s[rows].mean() ** 2))


class Referenced(NamedTuple):
    """Some of a spacecraft scan's rows on one baseline."""

    reference_scans: list[int]
    reference: str
    delays: ReferencedDelays


def choose_references(schedule: PassSchedule) -> dict[int, str]:
    """Return the name of each spacecraft scan's phase reference.

    That is the job's first spacecraft in the same beam, or else the quasar that is within reach of most scans.
    """
    scans = schedule.scans_of("spacecraft")
    quasars = [schedule.scans[index] for index in schedule.scans_of("reference")]
    near = {
        index: list(dict.fromkeys(one.source for one in quasars if _gap_s(one, schedule.scans[index]) < _REACH_S))
        for index in scans
    }
    served = Counter((schedule.scans[index].source, quasar) for index in scans for quasar in near[index])
    chosen = {}
    for index in scans:
        scan = schedule.scans[index]
        if (first := schedule.companion_of(index)) is not None:
            chosen[index] = schedule.scans[first].source
        elif quasars:
            nearest = min(quasars, key=lambda one: _gap_s(one, scan)).source
            chosen[index] = max(near[index], key=lambda name: served[scan.source, name], default=nearest)
    return chosen


def has_quasar_in_reach(schedule: PassSchedule, index: int) -> bool:
    scan = schedule.scans[index]
    return any(_gap_s(schedule.scans[other], scan) < _REACH_S for other in schedule.scans_of("reference"))


def _gap_s(one: ScheduledScan, other: ScheduledScan) -> float:
    """Negative if they overlap."""
    return max(one.start_s - other.end_s, other.start_s - one.end_s)


class Referencer:
    """Takes the parts of a pass in order of time."""

    def __init__(self, schedule: PassSchedule) -> None:
        self._schedule = schedule
        self._references = choose_references(schedule)
        self._arcs: Counter[tuple[str, int]] = Counter()  # so far, by source and baseline
        self.rows: dict[tuple[int, int], list[Referenced]] = defaultdict(list)  # by scan and baseline
        self.passes: list[CyclePass] = []

    def add_part(self, calibration: Calibration, rows: dict[int, dict[int, CalibratedRows]], new: set[int]) -> None:
        """`rows` is by baseline and spacecraft point. All bands of a craft are tied to their reference together."""
        schedule = self._schedule
        by_tie: dict[tuple[str, str], list[int]] = defaultdict(list)
        for number, point in enumerate(calibration.observations.points):
            if number in new and (name := self._references.get(point.scan)):
                by_tie[schedule.crafts[schedule.scans[point.scan].source], schedule.crafts.get(name, name)].append(
                    number
                )
        for (craft, reference), numbers in by_tie.items():
            candidates = {number: self._candidates(calibration, number) for number in numbers}
            links = [link for number in numbers for link in _links(calibration, number, candidates[number])]
            if links:
                tie = Tie(craft, reference, _apart_s(calibration, links))
                referencing = _Referencing(calibration, tie_to_reference(calibration.estimated, tie, links))
            phases: list[MapPhase] = []
            for baseline, by_point in rows.items():
                found = referencing.rows(baseline, by_point, candidates, self._arcs, phases) if links else {}
                for number in numbers:
                    scan = by_point[number].scan
                    others, delays = found.get(number, ([], _unreferenced(by_point[number])))
                    self.rows[scan, baseline].append(Referenced(others, self._references[scan], delays))
            if phases:
                self.passes.append(cycle_pass(referencing.tied, numbers, links, phases, referencing.media_s))

    def _candidates(self, calibration: Calibration, number: int) -> list[int]:
        """Return the points of this point's reference that are near enough in time, and in its band."""
        geometry = calibration.geometry
        points = calibration.observations.points
        wanted = self._references[points[number].scan], geometry.carriers[number][1]
        is_quasar = wanted[0] not in self._schedule.crafts
        return [
            other
            for other, point in enumerate(points)
            if geometry.carriers[other] == wanted
            and max(point.begin_s - points[number].end_s, points[number].begin_s - point.end_s)
            < (_REACH_S if is_quasar else 1e-3)
        ]


def _beside(calibration: Calibration, number: int, candidates: list[int]) -> list[int]:
    """Return a quasar's points just before and after a spacecraft's, or all of a craft's in the same beam."""
    observations = calibration.observations
    if not observations.is_quasar[candidates].any():
        return candidates
    before = [other for other in candidates if other < number]
    return before[-1:] + candidates[len(before) :][:1]


def _links(calibration: Calibration, number: int, candidates: list[int]) -> list[tuple[int, int]]:
    """Return a spacecraft's point paired with each of the reference's that any station has beside it."""
    has = calibration.estimated.ambiguities.has
    usable = [other for other in candidates if (has[:, other] & has[:, number]).sum() > 1]
    by_station = (_beside(calibration, number, [n for n in usable if there[n]]) for there in has if there[number])
    return [(number, other) for other in sorted({other for others in by_station for other in others})]


def _apart_s(calibration: Calibration, links: list[tuple[int, int]]) -> float:
    """Return the largest group delay between the two sources on any baseline."""
    delays = matrix_of(
        [weighted_sum((calibration.sky_delay(a), 1), (calibration.sky_delay(b), -1)) for a, b in links],
        calibration.size,
    )
    return float(np.ptp(delays @ calibration.prediction.mean.T, axis=1).max())


def _unreferenced(rows: CalibratedRows) -> ReferencedDelays:
    flags = rows.carrier.flag.copy()
    flag(flags, True, Flag.NO_REFERENCE)
    residual_s, sigma_s, bias_sigma_s, carried_s, modulus_s = np.full((5, flags.size), np.nan)
    return ReferencedDelays(
        time_s=rows.carrier.time_s.copy(),
        residual_s=residual_s,
        sigma_s=sigma_s,
        snr=np.zeros(flags.size),
        flag=flags,
        arc=np.zeros(flags.size, np.int64),
        bias_sigma_s=bias_sigma_s,
        is_fixed=np.zeros(flags.size, bool),
        carried_s=carried_s,
        modulus_s=modulus_s,
    )


class _Reference(NamedTuple):
    """The reference's phase delay at some of a spacecraft point's rows."""

    rows: Mask
    points: list[int]
    delay_s: Array  # not a number where it is not known
    noise_s: Array
    at_epochs: list[Weights]  # for each of the spacecraft's epochs: the same interpolation, as weights on the phases


class _Referencing:
    """One craft against one reference."""

    def __init__(self, calibration: Calibration, tied: Tied) -> None:
        self.tied = tied
        self.media_s: list[float] = []
        self._calibration = calibration
        self._observations = observations = calibration.observations
        self._frequency_hz = observations.coordinates.frequency_hz
        carriers = matrix_of(
            [{place: 1} for places in observations.carriers for place in places], observations.point.size
        )
        self._carriers = carriers
        self._sky = tied.final.predict(Function(0 * carriers, carriers, carriers))
        self._sky_cycles = self._sky.mean @ carriers  # [station, phase]

    def rows(
        self,
        baseline: int,
        rows: dict[int, CalibratedRows],
        candidates: dict[int, list[int]],
        arcs: Counter[tuple[str, int]],
        phases: list[MapPhase],
    ) -> dict[int, tuple[list[int], ReferencedDelays]]:
        """Return, by point, the reference's scans and the delays. The arcs are counted on, and `phases` is added to."""
        calibration = self._calibration
        pair = calibration.geometry.schedule.baselines[baseline]
        ambiguities = self.tied.ambiguities
        is_usable = (ambiguities.has & ~calibration.estimated.outliers)[list(pair)].all(axis=0)
        is_usable &= ~self._observations.is_quasar | calibration.estimated.has_tones[list(pair)].all(axis=0)
        served = [
            (number, reference)
            for number, others in candidates.items()
            if np.isfinite(rows[number].ambiguity_cycles) and ambiguities.has[list(pair), number].all()
            for reference in self._references(pair, rows, number, [other for other in others if is_usable[other]])
        ]
        if not served:
            return {}
        carried_s, bias_sigma_s = self._errors(pair, served)
        resolutions = calibration.estimated.resolutions
        moduli_s = [one.modulus_s for (station, _), one in resolutions.items() if station in pair and one.modulus_s]
        found: dict[int, tuple[list[int], ReferencedDelays]] = {}
        last: dict[str, tuple[int, int]] = {}
        for (number, reference), carried, bias_s in zip(served, carried_s, bias_sigma_s):
            point = self._observations.points[number]
            scan = calibration.geometry.scans[number]
            carrier = rows_of(rows[number].carrier, reference.rows)
            links = [{number: 1, other: -1} for other in reference.points]
            changes = [weighted_sum((link, 1), (dict(zip(last.get(scan.source, ()), (1, -1))), -1)) for link in links]
            if scan.source not in last or not all(ambiguities.is_resolved(change, *pair) for change in changes):
                arcs[scan.source, baseline] += 1
            last[scan.source] = number, reference.points[-1]
            flags = carrier.flag.copy()
            flag(flags, np.isnan(reference.delay_s), Flag.NO_REFERENCE)
            flag(flags, bias_s > _UNKNOWN_S, Flag.NO_BIAS)
            blank = np.where(is_good(flags), 0, np.nan)
            carried = np.interp(scan.start_s + carrier.time_s, point.time_s, carried) + blank
            sigma_s = np.sqrt((carrier.sigma_cycles / carrier.frequency_hz) ** 2 + reference.noise_s**2 + carried**2)
            residual_s = self._delay_s(pair, rows[number])[reference.rows] - reference.delay_s + blank
            is_sharp = np.hypot(carried, bias_s) * carrier.frequency_hz < _FIXED_CYCLES
            scans, delays = found.setdefault(number, ([], _unreferenced(rows[number])))
            scans += [self._observations.points[other].scan for other in reference.points]
            of_rows = ReferencedDelays(
                time_s=carrier.time_s,
                residual_s=residual_s,
                sigma_s=sigma_s,
                snr=snr_of(sigma_s * carrier.frequency_hz),
                flag=flags,
                arc=np.full(flags.size, arcs[scan.source, baseline] - 1),
                bias_sigma_s=bias_s + blank,
                is_fixed=is_good(flags) & is_sharp & all(ambiguities.is_resolved(link, *pair) for link in links),
                carried_s=carried,
                modulus_s=min(moduli_s, default=0.0) + blank,
            )
            for column, values in zip(delays, of_rows):
                column[reference.rows] = values
            if is_good(flags).any():
                sky_hz = float(carrier.frequency_hz.mean())
                cycles = float(np.nanmean(residual_s)) * sky_hz + ambiguities.estimate(links[0], *pair).value
                partial_s = np.diff(
                    calibration.geometry.partial_s[list(pair), self._observations.mean_epoch[number]], axis=0
                )[0]
                span_s = point.end_s - point.begin_s
                phases.append(MapPhase(scan.source, point.middle_s, pair, cycles, partial_s * sky_hz, span_s))
        return found

    def _delay_s(self, pair: tuple[int, int], rows: CalibratedRows) -> Array:
        """Return a spacecraft's phase delay with only the instruments subtracted, on the level of the tied estimate."""
        level_cycles = np.diff(self._sky_cycles[list(pair)][:, self._observations.carriers[rows.number]], axis=0).mean()
        return np.asarray((rows.sky_cycles + level_cycles) / rows.carrier.frequency_hz)

    def _references(
        self, pair: tuple[int, int], rows: dict[int, CalibratedRows], number: int, candidates: list[int]
    ) -> Iterator[_Reference]:
        """Yield the reference's phase delay, in seconds, interpolated linearly to the rows of the spacecraft's point
        `number`.

        A quasar gives it from the nearest epoch on each side. A second spacecraft gives it from its rows at the same
        time.
        """
        observations = self._observations
        scans = self._calibration.geometry.scans
        time_s = scans[number].start_s + rows[number].carrier.time_s
        epoch_s = observations.points[number].time_s
        others = _beside(self._calibration, number, candidates)

        def at_epochs(places: Integers, known_s: Array) -> list[Weights]:
            weights = interpolation_weights(known_s, epoch_s) / self._frequency_hz[places]
            return [dict(zip(places.tolist(), row)) for row in weights.tolist()]

        if observations.is_quasar[others].any():
            # A straight line between the nearest epochs is close to the best guess under Kolmogorov turbulence.
            ends = [-1 if other < number else 0 for other in others]
            places = np.array([observations.carriers[other][end] for other, end in zip(others, ends)])
            known_s = np.array([observations.points[other].time_s[end] for other, end in zip(others, ends)])
            delay_s = np.diff(self._sky_cycles[list(pair)][:, places], axis=0)[0] / self._frequency_hz[places]
            every = np.ones(time_s.size, bool)
            yield _Reference(every, others, np.interp(time_s, known_s, delay_s), 0 * time_s, at_epochs(places, known_s))
            return
        for other in (other for other in others if other in rows and rows[other].carrier.time_s.size):
            carrier = rows[other].carrier
            known_s = scans[other].start_s + carrier.time_s
            if (inside := (time_s > known_s[0] - 1e-3) & (time_s < known_s[-1] + 1e-3)).any():
                # Rounding keeps a row of the same instant from leaning on a flagged neighbour.
                place = np.interp(time_s[inside], known_s, np.arange(known_s.size)).round(5)
                before = np.floor(place).astype(int)
                after = np.ceil(place).astype(int)
                known = np.where(is_good(carrier.flag), self._delay_s(pair, rows[other]), np.nan)
                delay_s = known[before] + place % 1 * (known[after] - known[before])
                noise_s = (carrier.sigma_cycles / carrier.frequency_hz)[before]
                weights = at_epochs(observations.carriers[other], observations.points[other].time_s)
                yield _Reference(inside, [other], delay_s, noise_s, weights)

    def _errors(self, pair: tuple[int, int], served: list[tuple[int, _Reference]]) -> tuple[list[Array], Array]:
        """Return the error of carrying each reference to the spacecraft's epochs, and the sigma of each level."""
        observations = self._observations
        model = self.tied.final.model
        differences = [
            weighted_sum(({place: 1 / self._frequency_hz[place]}, 1), (of_reference, -1))
            for number, reference in served
            for place, of_reference in zip(observations.carriers[number].tolist(), reference.at_epochs)
        ]
        weights = matrix_of(differences, observations.point.size)
        counts = [len(reference.at_epochs) for _, reference in served]
        starts = np.cumsum(counts) - counts
        means = matrix_of(
            [dict.fromkeys(range(first, first + n), 1 / n) for first, n in zip(starts, counts)], len(differences)
        )
        of_quasars = weights.multiply(observations.is_quasar[observations.point]).tocsr()
        carried_s2 = of_quasars.power(2) @ observations.variance[list(pair)].sum(axis=0)
        media_s2 = np.zeros(len(differences))
        for source in model.sizes:
            if source.name in _IN_TIME:
                # Two craft in one beam are differenced row by row, whatever their epochs.
                carried_s2 += model.prior_variance(source, *pair, weights) * (
                    of_quasars.nnz > 0 and of_quasars.data.any()
                )
            elif not source.is_instrument and not source.name.startswith(_MEASURED):
                media_s2 += model.prior_variance(source, *pair, weights)
        level_s2 = abs(np.diag(self._sky.covariance(*pair, means @ weights @ self._carriers.T)))
        self.media_s.append(float(np.median(media_s2) ** 0.5))
        return np.split(np.sqrt(carried_s2), starts[1:]), np.sqrt(level_s2 + means @ media_s2)


def whole_scan(parts: list[Referenced]) -> Referenced:
    scans = sorted({scan for part in parts for scan in part.reference_scans})
    return Referenced(scans, parts[0].reference, concatenated([part.delays for part in parts]))
