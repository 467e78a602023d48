"""Each source's phase as legs that can be chained. The clocks are left in, so that all run alike."""

from collections.abc import Iterator

import numpy as np

from .._calibration import Calibration, Leg
from .._common import Array, Estimate, Integers, combined_sigma, slope_weights, weighted_mean
from .._quasar import BaselineFit
from .._spacecraft import Arcs
from .solution import Series, Solution


def knot_legs(solution: Solution, calibration: Calibration) -> Iterator[tuple[int, Leg]]:
    """Each with its scan."""
    phase_cycles = np.cumsum([0.0, *(step.common_cycles for step in calibration.steps)])
    for knot, cycles, group_s in zip(calibration.knots, phase_cycles, calibration.clock_s(calibration.time_s)):
        variance = knot.fit.phase_variance[calibration.usable]
        sigma_s = float(np.sqrt(slope_weights(calibration.middle_hz[calibration.usable], 1 / variance) ** 2 @ variance))
        yield knot.scan, _quasar_leg(solution, calibration, knot.scan, knot.fit, cycles, Estimate(group_s, sigma_s))


def reference_legs(solution: Solution, baseline: int, calibration: Calibration) -> Iterator[tuple[int, Leg]]:
    """Of those that are not knots."""
    knots = {knot.scan for knot in calibration.knots}
    for index in solution.held(solution.schedule.scans_of("reference")):
        for served_by, found in solution.references[index, baseline]:
            if served_by is calibration and index not in knots and not found.quasar.flag:
                time_s = np.array([solution.schedule.scans[index].start_s + found.fit.time_s])
                cycles = found.phase_cycles + calibration.clock_cycles(time_s)[0]
                group = Estimate(found.quasar.delay_s + calibration.clock_s(time_s)[0], found.quasar.sigma_s)
                yield index, _quasar_leg(solution, calibration, index, found.fit, cycles, group)


def _quasar_leg(
    solution: Solution, calibration: Calibration, index: int, fit: BaselineFit, phase_cycles: float, group: Estimate
) -> Leg:
    scan, sky_hz = solution.schedule.scans[index], calibration.sky_hz
    # The knots on either side of a broken interval belong to the sound stretches beyond it.
    section = int(calibration.breaks_before(np.array([scan.start_s + fit.time_s]))[0] + 1) // 2
    sigma_s = combined_sigma(np.sqrt(fit.phase_variance)) / sky_hz * fit.path_s.size**0.5
    shares_ionosphere = scan.kind == "reference" and group.sigma > 0
    return Leg(
        source=(scan.source, section),
        kind=scan.kind,
        cycle_s=1 / sky_hz,
        time_s=scan.start_s + fit.path_time_s,
        delay_s=phase_cycles / sky_hz + fit.path_s,
        sigma_s=np.full(fit.path_s.size, sigma_s),
        window_s=fit.window_s,
        less_group=Estimate(phase_cycles / sky_hz - group.value, group.sigma) if shares_ionosphere else None,
    )


def spacecraft_legs(
    arcs: Arcs, rows: slice, scan: Integers, groups: Series, calibration: Calibration
) -> dict[int, Leg]:
    """A leg for each arc in each scan, by its first row. `scan` gives that of each of the rows."""
    known = np.flatnonzero(np.isfinite(arcs.raw_cycles[rows]))
    begins = (np.diff(scan[known]) != 0) | arcs.opens[rows][known[1:]]
    groups = groups._replace(residual_s=groups.residual_s + calibration.clock_s(groups.time_s))
    legs = {}
    for own in np.split(known + rows.start, np.flatnonzero(begins) + 1) if known.size else []:
        cycle_s, time_s = 1 / float(arcs.sky_hz[own[0]]), arcs.time_s[own]
        delay_s = arcs.raw_cycles[own] * cycle_s
        legs[int(own[0])] = Leg(
            source=int(arcs.run[own[0]]),
            kind="spacecraft",
            cycle_s=cycle_s,
            time_s=time_s,
            delay_s=delay_s,
            sigma_s=arcs.sigma_cycles[own] * cycle_s,
            less_group=_less_group(time_s, delay_s, groups),
        )
    return legs


def _less_group(time_s: Array, delay_s: Array, groups: Series) -> Estimate | None:
    inside = (groups.time_s >= time_s[0]) & (groups.time_s <= time_s[-1])
    apart_s = np.interp(groups.time_s[inside], time_s, delay_s) - groups.residual_s[inside]
    return weighted_mean(apart_s, groups.noise_sigma_s[inside]) if inside.any() else None
