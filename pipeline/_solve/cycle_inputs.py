"""What the fit of whole cycles is given: a pass's referenced phases as means over minutes, and its priors."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from .._common import Array, is_good, signs_of, station_variances
from .._navigation import X_BAND_HZ, Arc, Difference, Epoch, Priors
from .solution import Key, Solution

_EPOCH_S, _MOST_EPOCHS_IN_SCAN = 300.0, 48
_MOST_EPOCHS = 400  # in one fit, whose cost goes as their cube
_UNMAPPED_IONOSPHERE_M = 0.11  # 20 TECU at X band
_QUASAR_RAD, _BEAM_RAD = np.radians([2, 0.1]).tolist()  # the reference's distance, where the job gives no places
_EARTH_M = 6.371e6


def _epochs_in(solution: Solution, index: int) -> int:
    return min(max(round(solution.schedule.scans[index].duration_s / _EPOCH_S), 1), _MOST_EPOCHS_IN_SCAN)


def parts_of(solution: Solution, scans: list[int]) -> list[list[int]]:
    """The scans in runs that are each fitted alone: of equal size, and no more than needed."""
    sizes = np.cumsum([_epochs_in(solution, n) * (len(solution.schedule.scans[n].stations) - 1) for n in scans])
    part = (sizes - 1) * math.ceil(sizes[-1] / _MOST_EPOCHS) // sizes[-1]
    return [np.array(scans)[part == number].tolist() for number in np.unique(part)]


def arc_of(solution: Solution, key: Key, label: int) -> Arc:
    return Arc(solution.schedule.scans[key[0]].source, solution.schedule.baselines[key[1]], label)


def hub_of(solution: Solution, differences: dict[Key, Difference], station_s2: Array) -> int:
    """Of the stations that have nearly all the rows, the least noisy."""
    rows = Counter[int]()
    for (_, baseline), own in differences.items():
        rows.update(dict.fromkeys(solution.schedule.baselines[baseline], int(is_good(own.flag).sum())))
    return min((n for n in rows if rows[n] >= 0.9 * max(rows.values())), key=lambda n: station_s2[n])


def station_noise(solution: Solution, differences: dict[Key, Difference]) -> Array:
    """Each one's part in the variance of the carrier's phase."""
    noise: dict[int, list[float]] = defaultdict(list)
    for (_, baseline), own in differences.items():
        if (good := is_good(own.flag)).any():
            noise[baseline].append(float(np.median(own.noise_cycles[good])))
    if len(noise) < 3:
        return np.ones(solution.schedule.stations)
    signs = signs_of(len(solution.schedule.baselines))[list(noise)]
    return station_variances(signs, np.array([np.median(own) for own in noise.values()]))


def priors_of(solution: Solution, scans: list[int], station_s2: Array, *, is_beam: bool) -> Priors:
    schedule, model = solution.schedule, solution.models[scans[0]]
    return Priors(
        budget=schedule.budget,
        drift_rad_per_s=schedule.orbit_drift_rad_per_s,
        zenith_m=schedule.zenith_sigma_m,
        ionosphere_m=_UNMAPPED_IONOSPHERE_M if model.tec_tecu is None else 0.0,
        changing_s=_changing_ionosphere_s(solution, scans),
        separation_rad=_BEAM_RAD if is_beam else _QUASAR_RAD,
        parallax=0.0 if model.distance_m is None else _EARTH_M / float(model.distance_m.min()),
        station_s2=station_s2,
    )


def _changing_ionosphere_s(solution: Solution, scans: list[int]) -> float:
    """At X band, on the worst baseline. Group and phase delay drift apart by twice as much."""
    sky_hz = {solution.schedule.scans[index].source: solution.carrier_hz[index] for index in scans}
    return max(
        apart_s / 2 * (sky_hz[source] / X_BAND_HZ) ** 2
        for (source, _), apart_s in solution.divergence_s.items()
        if source in sky_hz
    )


def epochs_of(solution: Solution, key: Key, own: Difference, places: dict[Arc, int]) -> Iterator[Epoch]:
    (index, baseline), schedule = key, solution.schedule
    scan, model, (a, b) = schedule.scans[index], solution.models[index], schedule.baselines[baseline]
    since_s, good = own.time_s - scan.start_s, is_good(own.flag)
    slot = (since_s / scan.duration_s * _epochs_in(solution, index)).astype(int)
    dispersive_s = schedule.budget.dispersive_s(solution.spanned_hz[key])
    for number, label in np.unique(np.column_stack([slot, own.arc])[good], axis=0).tolist():
        if (place := places.get(arc_of(solution, key, label))) is None:
            continue
        rows, partial_s = good & (slot == number) & (own.arc == label), None
        sky_hz = float(own.frequency_hz[rows].mean())
        if model.partial_s is not None:
            along = (model.partial_s[b] - model.partial_s[a]).T
            partial_s = np.array([np.interp(since_s[rows], model.time_s, one).mean() for one in along])
        noise_cycles = np.linalg.norm(own.noise_cycles[rows]) / rows.sum()
        yield Epoch(
            arc=place,
            pair=(a, b),
            time_s=float(own.time_s[rows].mean()),
            sky_hz=sky_hz,
            phase_cycles=float(own.phase_cycles[rows].mean()),
            sigma_s=math.hypot(noise_cycles, own.reference.carried_cycles[rows].mean()) / sky_hz,
            level=own.level(rows),
            dispersive_s=dispersive_s * own.reference.dispersive_share,
            source=scan.source,
            partial_s=partial_s,
            sky=own.reference.sky,
        )
