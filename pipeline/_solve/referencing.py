"""Referenced phase delays: each spacecraft's phase less its reference's, with the whole cycles solved for."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from .._common import Flag, flag, is_good, wrap
from .._navigation import (
    Arc,
    CycleSolution,
    Difference,
    ReferencedDelays,
    Triangle,
    difference,
    solve_cycles,
    triangles,
)
from .._spacecraft import ScanPhases, snr_of
from .cycle_inputs import arc_of, epochs_of, hub_of, parts_of, priors_of, station_noise
from .references import choose_references, companion_phase, quasar_phase
from .solution import CyclePass, Key, Referenced, Solution

_CLOSING_CYCLES = 0.2  # a triangle that is further from whole cycles settles none
_UNKNOWN_S = 2e-9  # an arc with no group delay of its own has no bias, unless other arcs give it better than this


class _Bias(NamedTuple):
    cycles: float
    sigma_cycles: float
    is_fixed: bool


def find_referenced_delays(solution: Solution, scans: dict[Key, ScanPhases]) -> None:
    schedule = solution.schedule
    indices = [index for index in schedule.scans_of("spacecraft") if (index, 0) in scans]
    differences: dict[Key, Difference] = {}
    references: dict[Key, tuple[dict[int, float], str]] = {}
    passes: dict[tuple[str, str], list[int]] = defaultdict(list)  # all bands of a craft are solved together
    for index, (name, companion) in choose_references(solution, indices).items():
        scan = schedule.scans[index]
        passes[schedule.crafts[scan.source], schedule.crafts.get(name, name)].append(index)
        for key in ((index, n) for n, pair in enumerate(schedule.baselines) if {*pair} <= {*scan.stations}):
            if companion is None:
                reference, shares = quasar_phase(solution, key, name)
            else:
                reference, shares = companion_phase(solution, scans, key, companion), {companion: 1.0}
            differences[key] = difference(scans[key], solution.joined[key], index, reference)
            references[key] = shares, name

    counters: dict[tuple[str, tuple[int, int]], Iterator[int]] = defaultdict(count)
    parts = ((name, part) for (_, name), own in passes.items() for part in parts_of(solution, own))
    for reference_name, part in parts:
        own = {key: rows for key, rows in differences.items() if key[0] in part}
        biases, found = _solve_part(solution, part, own, is_beam=reference_name in schedule.crafts)
        numbers = {arc: next(counters[arc.source, arc.pair]) for arc in _arcs(solution, own)}
        for key, rows in own.items():
            delays = _delays(solution, key, rows, biases, numbers, found)
            solution.referenced[key] = Referenced(*references[key], delays)


def _arcs(solution: Solution, differences: dict[Key, Difference]) -> list[Arc]:
    """Those that have a good row, in order of time."""
    labels = (
        (key, label) for key, own in differences.items() for label in np.unique(own.arc[is_good(own.flag)]).tolist()
    )
    return list(dict.fromkeys(arc_of(solution, key, label) for key, label in labels))


def _solve_part(
    solution: Solution, scans: list[int], differences: dict[Key, Difference], *, is_beam: bool
) -> tuple[dict[Arc, _Bias], CycleSolution | None]:
    """The baselines to the best station are fitted, and the others follow round their triangles."""
    schedule, station_s2 = solution.schedule, station_noise(solution, differences)
    hub = hub_of(solution, differences, station_s2)
    by_scan: dict[int, dict[tuple[int, int], Difference]] = defaultdict(dict)
    for (index, baseline), own in differences.items():
        by_scan[index][schedule.baselines[baseline]] = own
    closing = [one for index, own in by_scan.items() for one in triangles(schedule.scans[index].source, own, hub)]
    followers = {one.arc for one in closing}
    places = {arc: n for n, arc in enumerate(arc for arc in _arcs(solution, differences) if arc not in followers)}

    epochs, skew_cycles = [], np.zeros(len(places))
    for key, own in differences.items():
        for epoch in epochs_of(solution, key, own, places):
            epochs.append(epoch)
            skew_cycles[epoch.arc] = max(skew_cycles[epoch.arc], own.reference.skew_cycles)
    if not (with_level := {epoch.arc for epoch in epochs if epoch.level}):
        return {}, None
    priors = priors_of(solution, scans, station_s2, is_beam=is_beam)
    found = solve_cycles(epochs, skew_cycles, priors)
    if not _closes(found, places, closing):
        found = solve_cycles(epochs, skew_cycles, priors, may_fix=False)
    solution.cycle_passes.append(CyclePass(scans, hub, epochs, found))

    sigma_cycles = np.sqrt(np.diag(found.covariance))
    known = with_level | {own.arc for own in epochs if sigma_cycles[own.arc] < _UNKNOWN_S * own.sky_hz}
    biases = {
        arc: _Bias(found.cycles[n], sigma_cycles[n], bool(found.is_fixed[n])) for arc, n in places.items() if n in known
    }
    for triangle in (one for one in closing if one.sides.keys() <= biases.keys()):
        bias = _round_triangle(found, places, triangle)
        biases[triangle.arc] = min(biases.get(triangle.arc, bias), bias, key=lambda own: own.sigma_cycles)
    return biases, found


def _round_triangle(found: CycleSolution, places: dict[Arc, int], triangle: Triangle) -> _Bias:
    signs, closure_cycles = triangle.over(places), triangle.closure_cycles
    is_fixed = bool(found.is_fixed[signs != 0].all()) and abs(wrap(closure_cycles)) < _CLOSING_CYCLES
    cycles = signs @ found.cycles + (round(closure_cycles) if is_fixed else closure_cycles)
    sigma_cycles = np.sqrt(signs @ found.covariance @ signs + (0 if is_fixed else wrap(closure_cycles) ** 2))
    return _Bias(float(cycles), float(sigma_cycles), is_fixed)


def _closes(found: CycleSolution, places: dict[Arc, int], closing: list[Triangle]) -> bool:
    """Whether all triangles give each arc the same whole number."""
    numbers = {(one.arc, bias.cycles) for one in closing if (bias := _round_triangle(found, places, one)).is_fixed}
    return len(numbers) == len({arc for arc, _ in numbers})


def _delays(
    solution: Solution,
    key: Key,
    own: Difference,
    biases: dict[Arc, _Bias],
    numbers: dict[Arc, int],
    found: CycleSolution | None,
) -> ReferencedDelays:
    labels, row_label = np.unique(own.arc, return_inverse=True)
    arcs, unknown = [arc_of(solution, key, label) for label in labels.tolist()], _Bias(np.nan, np.nan, is_fixed=False)
    cycles, bias_cycles, is_fixed = np.array([biases.get(arc, unknown) for arc in arcs], float)[row_label].T
    flags, sky_hz = own.flag.copy(), own.frequency_hz
    flag(flags, np.isnan(cycles), Flag.NO_BIAS)
    blank = np.where(is_good(flags), 0, np.nan)
    media_s = found.media_sigma_s(arcs[0].pair, own.reference.sky, float(sky_hz.mean())) if found else np.nan
    sigma_cycles = np.hypot(own.noise_cycles, own.reference.carried_cycles) + blank
    return ReferencedDelays(
        time_s=solution.joined[key].time_s,
        residual_s=(own.phase_cycles - cycles) / sky_hz + blank,
        sigma_s=sigma_cycles / sky_hz,
        snr=snr_of(sigma_cycles),
        flag=flags,
        arc=np.array([numbers.get(arc, 0) for arc in arcs])[row_label],
        bias_sigma_s=np.hypot(bias_cycles / sky_hz, media_s) + blank,
        is_fixed=(is_fixed > 0) & is_good(flags),
        carried_s=own.reference.carried_cycles / sky_hz,
    )
